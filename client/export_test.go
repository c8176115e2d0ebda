package client

// Queued returns how many calls wait to be sent.
func (c *Client) Queued() int {
	c.batcher.mu.Lock()
	defer c.batcher.mu.Unlock()
	return len(c.batcher.queue)
}
