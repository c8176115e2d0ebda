package service

import (
	"sync"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// mgetResponses keeps responses for their items, which outweigh small values.
var mgetResponses sync.Pool

// newMGetResponse returns a response of n empty items.
func newMGetResponse(n int) *cachev1.MGetResponse {
	if response, ok := mgetResponses.Get().(*cachev1.MGetResponse); ok && cap(response.Items) >= n {
		response.Items = response.Items[:n]
		return response
	}
	items := make([]cachev1.Item, n)
	response := &cachev1.MGetResponse{Items: make([]*cachev1.Item, n)}
	for i := range items {
		response.Items[i] = &items[i]
	}
	return response
}

// recycleMGetResponse gives up a response that has been encoded.
func recycleMGetResponse(response *cachev1.MGetResponse) {
	if cap(response.Items) > maxReused {
		return
	}
	for _, item := range response.Items {
		*item = cachev1.Item{}
	}
	mgetResponses.Put(response)
}
