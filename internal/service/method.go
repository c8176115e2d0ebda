package service

import cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"

// A Method is an RPC's index in the service descriptor. A call inside Multiplex
// is counted as the RPC of its name. Multiplex itself counts streams, and calls
// that have no valid request.
type Method uint8

// maxMethods is the size of the arrays that are indexed by Method.
const maxMethods = 16

var (
	methodDescriptors = cachev1.File_slotgate_cache_v1_cache_proto.Services().ByName("CacheService").Methods()
	multiplexMethod   = Method(methodDescriptors.ByName("Multiplex").Index())
)

// Methods returns every RPC of the service.
func Methods() []Method {
	methods := make([]Method, methodDescriptors.Len())
	for i := range methods {
		methods[i] = Method(i)
	}
	return methods
}

func (m Method) String() string { return string(methodDescriptors.Get(int(m)).Name()) }

// IsStream reports whether m is a streaming RPC, whose duration is no latency.
func (m Method) IsStream() bool { return m == multiplexMethod }

func (m Method) fullName() string {
	return "/" + cachev1.CacheService_ServiceDesc.ServiceName + "/" + m.String()
}

// methodNamed finds a Method by its full gRPC name.
var methodNamed = func() map[string]Method {
	methods := map[string]Method{}
	for _, m := range Methods() {
		methods[m.fullName()] = m
	}
	return methods
}()
