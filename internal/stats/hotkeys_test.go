package stats

import (
	"bytes"
	"fmt"
	"math"
	"reflect"
	"testing"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

func add(s *HotKeys, key string, samples int) {
	for range samples {
		s.Add(topology.SlotOf([]byte(key)), []byte(key))
	}
}

func TestHottestComeFirst(t *testing.T) {
	s := HotKeys{Keys: true}
	add(&s, "warm", 3)
	add(&s, "hot", 5)
	add(&s, "", 4)
	slots, keys := s.Hottest(2)
	hot := topology.SlotOf([]byte("hot"))
	if want := []HotEntry{{hot, nil, 5 * SampleRate}, {0, nil, 4 * SampleRate}}; !reflect.DeepEqual(slots, want) {
		t.Errorf("slots are %v, want %v", slots, want)
	}
	if want := []HotEntry{{hot, []byte("hot"), 5 * SampleRate}, {0, []byte{}, 4 * SampleRate}}; !reflect.DeepEqual(keys, want) {
		t.Errorf("keys are %v, want %v", keys, want)
	}
}

func TestNamesAreKeptOnlyIfAllowed(t *testing.T) {
	var s HotKeys
	add(&s, "secret", 5)
	if slots, _ := s.Hottest(1); len(slots) != 1 || len(s.keys) > 0 {
		t.Errorf("it has the slots %v and the keys %v, want one slot and no key", slots, s.keys)
	}
}

func TestHotKeyStandsOutOfAFloodInFixedMemory(t *testing.T) {
	s := HotKeys{Keys: true}
	for i := range 10_000 {
		add(&s, fmt.Sprint(i, string(bytes.Repeat([]byte("x"), 2*maxKeySize))), 1)
		if i%20 == 19 {
			add(&s, "hot", 1)
		}
	}
	if _, keys := s.Hottest(10); len(keys) != 1 || string(keys[0].Key) != "hot" || keys[0].Count != 500*SampleRate {
		t.Errorf("the hottest keys are %v, want only hot, with its 500 samples", keys)
	}
	for i, c := range s.keys {
		if i >= maxKeys || len(c.Key) > maxKeySize {
			t.Fatalf("counter %d holds %d bytes", i, len(c.Key))
		}
	}
}

func TestThePastGivesWay(t *testing.T) {
	s := HotKeys{Keys: true}
	add(&s, "old", 40)
	s.Decay(0.1)
	add(&s, "new", 5)
	if _, keys := s.Hottest(2); len(keys) != 2 || string(keys[0].Key) != "new" {
		t.Errorf("the hottest keys are %v, want new before old", keys)
	}
	s.Decay(0.1)
	if slots, keys := s.Hottest(2); len(slots)+len(keys) > 0 {
		t.Errorf("%v and %v have not faded", slots, keys)
	}
}

func TestSingleKeysAreSampledAtTheRate(t *testing.T) {
	const want = 2000
	sampled := 0.0
	for range want * SampleRate {
		if FirstSample() == 0 {
			sampled++
		}
	}
	if math.Abs(sampled-want) > 7*math.Sqrt(want) {
		t.Errorf("%v were sampled, want about %d", sampled, want)
	}
}

// BenchmarkCall is the worst case for each key: it comes alone, names are kept,
// and no sample finds its counter.
func BenchmarkCall(b *testing.B) {
	s := HotKeys{Keys: true}
	keys := make([][]byte, 4096)
	for i := range keys {
		keys[i] = fmt.Append(nil, "key:", i)
	}
	for i := 0; b.Loop(); i++ {
		if FirstSample() == 0 {
			s.Add(topology.Slot(i%len(keys)), keys[i%len(keys)])
		}
	}
}
