package client

// Queued returns how many calls wait to be sent.
func (c *Client) Queued() int {
	q := &c.batcher.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.waiters) - q.removed
}
