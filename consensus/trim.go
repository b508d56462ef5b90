package consensus

import (
	"time"

	"github.com/hashicorp/raft"
)

// minLogLimit is how many bytes the log may always take.
const minLogLimit = 8 << 20

// trimLog takes a snapshot whenever the log outgrows the catalog, until Raft is closed. Raft
// itself goes by the number of entries alone, and would keep thousands of large ones.
//
// A snapshot writes the whole catalog, so a limit of that size at most doubles what is written.
func (r *Raft) trimLog() {
	tick := time.NewTicker(200 * time.Millisecond)
	defer tick.Stop()
	for {
		select {
		case <-r.lifetime.Done():
			return
		case <-tick.C:
		}
		limit := max(minLogLimit, r.Catalog.size())
		if r.log.size() <= limit {
			continue
		}
		if err := r.snapshotKeeping(limit / 2); err != nil {
			r.Logger.Debug("the log could not be trimmed", "error", err)
			sleep(r.lifetime, time.Second)
		}
	}
}

// snapshotKeeping has Raft take a snapshot, and keep only as many of the latest entries as fit into some bytes.
func (r *Raft) snapshotKeeping(bytes int) error {
	usual := r.raft.ReloadableConfig().TrailingLogs
	r.reconfigure(func(c *raft.ReloadableConfig) { c.TrailingLogs = min(usual, r.log.latestWithin(bytes)) })
	defer r.reconfigure(func(c *raft.ReloadableConfig) { c.TrailingLogs = usual })
	return wait(r.lifetime, r.raft.Snapshot())
}

// size returns the bytes that the catalog takes when it is stored.
func (c *Catalog) size() int {
	return c.current().totals.bytes
}
