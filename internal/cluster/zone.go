package cluster

import (
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/resp"
)

// checkZones warns once if Config.Zone is set and no primary reports a zone.
func (c *Cluster) checkZones() {
	select {
	case <-c.ready:
	case <-c.ctx.Done():
		return
	}
	for {
		answered := false
		hasZone := func(members Members) bool {
			info, err := members.Primary.Do(c.ctx, "INFO", "server")
			answered = answered || err == nil || IsRefused(err)
			return resp.ParseInfo(info.Text())["availability_zone"] != ""
		}
		if slices.ContainsFunc(c.View().Members, hasZone) {
			return
		}
		if answered {
			c.config.Log.Warn("--zone has no effect: no primary reports an availability zone in INFO. "+
				"Redis never does; on Valkey, set availability-zone", "zone", c.config.Zone)
			return
		}
		if !backoff.Sleep(c.ctx, time.Second) {
			return
		}
	}
}
