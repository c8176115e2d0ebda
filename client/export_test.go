package client

// Queued returns how many calls wait to be sent.
func (c *Client) Queued() int {
	c.calls.mu.Lock()
	defer c.calls.mu.Unlock()
	return c.calls.queue.calls.Len()
}
