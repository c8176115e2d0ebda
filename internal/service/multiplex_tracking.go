package service

import (
	"math"
	"time"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/service/wire"
)

// maxStaleness is the bound of promise 8. The server may learn of a change late, and the
// caller's trust in a ping lasts for the rest.
const maxStaleness = 3 * time.Second

var (
	plainPing    = new(cachev1.PingResponse)
	trustingPing = &cachev1.PingResponse{Trust: durationpb.New(maxStaleness - cluster.MaxReportDelay)}
)

// startTracking lets the stream track keys, if its caller asks for that and the server allows it.
func (st *stream) startTracking() (stop func()) {
	table := st.service.config.Tracking
	st.takesKeepTimes = listsFeature(st.ctx, "tracking")
	if table == nil || !st.takesKeepTimes {
		return func() {}
	}
	var name string
	if caller := st.service.callerOf(st.ctx); caller != nil {
		name = caller.Name
		st.trackedAs.Store(caller)
	}
	st.tracked = table.Open(name, st.flow.wakeSender)
	return st.tracked.Close
}

// dropIfRightsChanged makes the caller drop its values, which it may no longer be allowed to read.
func (st *stream) dropIfRightsChanged(caller *access.Caller) {
	if st.tracked != nil && !st.trackedAs.Swap(caller).ReadsTheSameAs(caller) {
		st.tracked.DropAll()
	}
}

// pingResponse returns the answer to a ping. The reports that it vouches for are then in the
// table, and send sends them with it or ahead of it.
func (st *stream) pingResponse() *cachev1.PingResponse {
	if st.tracked == nil {
		return plainPing
	}
	st.service.config.Router.Cluster().FlushReports(time.Now())
	return trustingPing
}

// send sends the reports that wait, and then replies, which may be empty. Small ones share a message.
func (st *stream) send(out cachev1.CacheService_MultiplexServer, replies wire.Message) error {
	for st.tracked != nil {
		reports, ok := st.tracked.TakeReports(maxMessageSize)
		if !ok {
			break
		}
		message := st.encode(&cachev1.MultiplexResponse{ChangedKeys: reports.Keys, DropAll: reports.All}, 0).message
		if !reports.More && mem.BufferSlice(message).Len()+mem.BufferSlice(replies).Len() <= maxMessageSize {
			return out.SendMsg(append(message, replies...))
		}
		if err := out.SendMsg(message); err != nil {
			mem.BufferSlice(replies).Free()
			return err
		}
		if !reports.More {
			break
		}
	}
	if len(replies) == 0 {
		return nil
	}
	return out.SendMsg(replies)
}

// keepMillis returns for how long the caller may keep the hit of a packed Get.
func (st *stream) keepMillis(get *routing.Command) uint32 {
	if get.Kind != routing.TrackedRead || !get.Tracked {
		return 0
	}
	keep := min(st.service.config.Tracking.MaxAge().Milliseconds(), math.MaxUint32)
	if ttl := get.Reply.Int; ttl >= 0 {
		keep = min(keep, ttl)
	}
	return uint32(keep)
}
