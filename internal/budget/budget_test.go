package budget

import (
	"errors"
	"sync"
	"testing"
)

func TestPoolChargesItsParent(t *testing.T) {
	parent := &Pool{Limit: 10}
	a, b := &Pool{Limit: 8, Parent: parent}, &Pool{Limit: 8, Parent: parent}
	if a.TryAcquire(9) || !a.TryAcquire(8) || b.TryAcquire(3) || !b.TryAcquire(2) {
		t.Fatal("a take went against the limits")
	}
	a.Release(8)
	if a.Used() != 0 || b.Used() != 2 || parent.Used() != 2 {
		t.Errorf("used %d, %d and %d; want 0, 2 and 2", a.Used(), b.Used(), parent.Used())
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

func TestClosingAnAccountInUseLeaksNothing(t *testing.T) {
	pool := &Pool{Limit: 1 << 40}
	for range 200 {
		a := &Account{Limit: 1 << 20, Pool: pool}
		var takers sync.WaitGroup
		for range 3 {
			takers.Go(func() {
				for a.TryAcquire(grace) == nil {
					continue
				}
			})
		}
		takers.Go(a.Close)
		takers.Wait()
		a.Close()
	}
	if pool.Used() != 0 {
		t.Errorf("%d bytes leaked", pool.Used())
	}
}
