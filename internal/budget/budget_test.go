package budget

import (
	"cmp"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
)

func TestPoolChargesItsParent(t *testing.T) {
	parent := &Pool{Limit: 10}
	a, b := &Pool{Limit: 8, Parent: parent}, &Pool{Limit: 8, Parent: parent}
	if a.TryAcquire(9) || !a.TryAcquire(8) || b.TryAcquire(3) || !b.TryAcquire(2) {
		t.Fatal("an acquisition went against the limits")
	}
	a.Release(8)
	if a.Used() != 0 || b.Used() != 2 || parent.Used() != 2 {
		t.Errorf("used %d, %d and %d; want 0, 2 and 2", a.Used(), b.Used(), parent.Used())
	}
}

func TestARefusedAcquisitionMakesNoOtherFail(t *testing.T) {
	root := &Pool{Limit: 100}
	child := &Pool{Limit: 1000, Parent: root}
	var done atomic.Bool
	var large sync.WaitGroup
	large.Go(func() {
		for !done.Load() {
			child.TryAcquire(500)
		}
	})
	defer large.Wait()
	defer done.Store(true)
	for range 500_000 {
		if !child.TryAcquire(1) {
			t.Fatal("1 of 100 was refused")
		}
		child.Release(1)
	}
}

func TestLargeHoldersLeaveRoomForSmallOnes(t *testing.T) {
	const limit, step = 256 << 20, 4 << 10
	for _, holders := range []int{1, 10, 1000} {
		root := &Pool{Limit: limit}
		holder := func() *Pool { return &Pool{Limit: limit, Parent: root, Headroom: limit / 8} }
		var large []*Pool
		for range holders {
			large = append(large, holder())
		}
		for grown := true; grown; {
			grown = false
			for _, p := range large {
				grown = p.TryAcquire(step) || grown
			}
		}
		if root.Used() < large[0].Capacity()-step || large[0].Allowance() > large[0].Used()+step {
			t.Errorf("%d holders stopped at %d bytes, with an allowance of %d each", holders, root.Used(), large[0].Allowance())
		}
		if !holder().TryAcquire(100 << 10) {
			t.Errorf("%d holders left no room for 100 KiB", holders)
		}
	}
}

func TestOnlyHoldersThatMatterAreUnderPressure(t *testing.T) {
	const limit = 256 << 20
	root := &Pool{Limit: limit}
	tiny, medium := &Pool{Limit: limit, Parent: root}, &Pool{Limit: limit, Parent: root}
	tiny.Force(4 << 10)
	medium.Force(64 << 10)
	if medium.UnderPressure() {
		t.Error("there is pressure on a nearly empty root")
	}
	if root.Force(limit / 8 * 5); tiny.UnderPressure() || !medium.UnderPressure() || !root.UnderPressure() {
		t.Error("all but the tiny holder must be under pressure")
	}
	if root.OtherPressure = func() bool { return true }; !tiny.UnderPressure() {
		t.Error("other pressure must apply to all")
	}
}

func TestCapacityIsWhatAnEmptyPoolCanHold(t *testing.T) {
	root := &Pool{Limit: 1000}
	wide := &Pool{Limit: 1000, Parent: root, Headroom: 100}
	for p, want := range map[*Pool]int64{root: 1000, wide: 900, {Limit: 500, Parent: wide}: 500, {Limit: 1000, Parent: wide, Headroom: 200}: 800} {
		if p.Capacity() != want || p.TryAcquire(want+1) || !p.TryAcquire(want) {
			t.Fatalf("the capacity is %d, want %d", p.Capacity(), want)
		}
		p.Release(want)
	}
}

func TestAccountTellsItsOwnLimitFromThePools(t *testing.T) {
	a := &Account{Limit: 10 * grace, Pool: &Pool{}}
	if err := a.TryAcquire(grace); err != nil {
		t.Errorf("a short reply on a full pool: %v", err)
	}
	if err := a.TryAcquire(1); !errors.Is(err, ErrPoolFull) {
		t.Errorf("got %v, want ErrPoolFull", err)
	}
	if err := a.TryAcquire(10 * grace); !errors.Is(err, ErrExceeded) {
		t.Errorf("got %v, want ErrExceeded", err)
	}
}

func TestTakingOverAChargeNeedsNoRoom(t *testing.T) {
	pool := &Pool{Limit: 8 * grace}
	call := &Account{Limit: 10 * grace, Pool: pool}
	for range 2 {
		hop := call.Part()
		if err := cmp.Or(hop.TryAcquire(5*grace), call.TakeOver(&hop, 4*grace)); err != nil {
			t.Fatal(err)
		}
		hop.Close() // What the call did not take is released.
	}
	if err := call.TakeOver(new(Account), 2*grace); !errors.Is(err, ErrPoolFull) || call.Used() != 8*grace {
		t.Errorf("bytes that nobody holds: got %v, with %d used", err, call.Used())
	}
	if call.Close(); pool.Used() != 0 {
		t.Errorf("%d bytes leaked", pool.Used())
	}
}

func TestPartsThatCouldNeverFitTogetherAreOverTheLimit(t *testing.T) {
	call := &Account{Limit: 10 * grace, Pool: &Pool{Limit: 9 * grace}}
	first, second := call.Part(), call.Part()
	if err := first.TryAcquire(8 * grace); err != nil {
		t.Fatal(err)
	}
	if err := second.TryAcquire(8 * grace); !errors.Is(err, ErrExceeded) {
		t.Errorf("got %v, want ErrExceeded", err)
	}
}
