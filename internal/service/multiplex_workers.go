package service

import (
	"sync/atomic"
	"time"
)

const (
	// workerIdleTime is how long a worker waits for another batch. Reusing it saves
	// growing a new goroutine's stack.
	workerIdleTime = 200 * time.Millisecond
	// maxIdleWorkers bounds the workers that no stream is charged for.
	maxIdleWorkers = 128
)

// workers are the goroutines that run the batches of all streams.
type workers struct {
	// next hands a batch to a worker that has finished its last one.
	next chan *callBatch
	idle atomic.Int32
}

// run starts a batch, for whose worker its stream has been charged.
func (w *workers) run(b *callBatch) {
	select {
	case w.next <- b:
	default:
		go w.work(b)
	}
}

func (w *workers) work(b *callBatch) {
	timer := time.NewTimer(workerIdleTime)
	defer timer.Stop()
	for ; b != nil; b = w.await(timer) {
		st := b.stream
		st.runRecovering(b.run)
		st.rpc.StopWorker()
	}
}

// await returns the next batch, or nil if the worker should end.
func (w *workers) await(timer *time.Timer) *callBatch {
	defer w.idle.Add(-1)
	if w.idle.Add(1) > maxIdleWorkers {
		return nil
	}
	timer.Reset(workerIdleTime)
	select {
	case b := <-w.next:
		return b
	case <-timer.C:
		return nil
	}
}
