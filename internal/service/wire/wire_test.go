package wire

import (
	"bytes"
	"compress/gzip"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

func gzipped(t *testing.T, content []byte) []byte {
	var data bytes.Buffer
	w := gzip.NewWriter(&data)
	if _, err := w.Write(content); errors.Join(err, w.Close()) != nil {
		t.Fatal("compressing failed")
	}
	return data.Bytes()
}

func TestInflate(t *testing.T) {
	const limit = 10_000
	some := gzipped(t, bytes.Repeat([]byte("x"), 3000))
	for name, tc := range map[string]struct {
		data           []byte
		stated, actual int
		err            error
	}{
		"one member":                     {some, 3000, 3000, nil},
		"no content":                     {gzipped(t, nil), 0, 0, nil},
		"two members state the last":     {slices.Concat(some, some), 3000, 6000, nil},
		"counting stops after the limit": {bytes.Repeat(some, 1000), 3000, limit + 1, nil},
		"a false size":                   {slices.Concat(some[:len(some)-4], []byte{1, 0, 0, 0}), 1, 0, ErrGzip},
		"not gzip":                       {[]byte("x"), 0, 0, ErrGzip},
	} {
		out := make([]byte, InflatedSize(tc.data))
		if actual, err := Inflate(out, tc.data, limit); len(out) != tc.stated || actual != tc.actual || !errors.Is(err, tc.err) {
			t.Errorf("%s: stated %d, actual %d, error %v", name, len(out), actual, err)
		} else if err == nil && bytes.Count(out, []byte("x")) != len(out) {
			t.Errorf("%s: wrong content", name)
		}
	}
}

func TestNextFieldAgreesWithProtowire(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 100_000 {
		data := make([]byte, random.IntN(8))
		for i := range data {
			data[i] = byte(random.IntN(1 << random.IntN(9)))
		}
		wantNumber, _, size := protowire.ConsumeField(data)
		number, _, rest, ok := NextField(data)
		if ok != (size >= 0) || ok && (number != wantNumber || len(rest) != len(data)-size) {
			t.Fatalf("%x: got field %d, %d bytes left, %v", data, number, len(rest), ok)
		}
	}
}

func TestMeasureReachesEveryDepth(t *testing.T) {
	command := &cachev1.Command{Words: make([][]byte, 5)}
	command.ProtoReflect().SetUnknown(protowire.AppendString(protowire.AppendTag(nil, 9, protowire.BytesType), "abc"))
	call := &cachev1.Call{Id: 1, Request: &cachev1.Call_Execute{Execute: &cachev1.ExecuteRequest{Commands: []*cachev1.Command{command, command}}}}
	data, err := proto.Marshal(call)
	if err != nil {
		t.Fatal(err)
	}
	var got Contents
	if !ShapeOf(call.ProtoReflect().Descriptor()).Measure(data, &got) {
		t.Error("a valid message was rejected")
	}
	if want := (Contents{Elements: 12, Messages: 3, UnknownBytes: 10}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

type freedLog []int

func (l *freedLog) Freed(capacity int) { *l = append(*l, capacity) }

func TestABufferReportsEachPieceAndItsCapacityOnce(t *testing.T) {
	for size, pieces := range map[int]int{0: 1, 1: 1, MinBuffer + 1: 1, pieceSize + 1: 1, 2 * pieceSize: 2, 40*pieceSize + 1: 40} {
		for _, capacity := range []int{PooledCapacity(size), max(size, MinBuffer)} {
			var log freedLog
			message := mem.BufferSlice(NewBuffer(size, capacity).Message(&log))
			if message.Len() != size {
				t.Errorf("%d bytes became %d", size, message.Len())
			}
			message.Free()
			if want := append(make([]int, pieces-1), capacity); !slices.Equal(log, want) {
				t.Errorf("%d bytes: got %v, want %v", size, log, want)
			}
		}
	}
}
