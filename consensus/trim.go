package consensus

import (
	"time"

	"github.com/hashicorp/raft"
)

// minLogLimit is how many bytes the log may always take.
const minLogLimit = 8 << 20

// logLimit returns how many bytes the log may take beside a catalog of some size, and how many stay after a trim.
//
// The log counts as memory, since its file is mapped and Raft caches its latest entries. But a snapshot
// writes the whole catalog, so the limit must grow with that: here a byte of log costs about five of snapshot.
func logLimit(catalogBytes int) (limit, kept int) {
	limit = max(minLogLimit, catalogBytes/4)
	return limit, max(minLogLimit/2, limit/4)
}

// trimLog takes a snapshot whenever the log outgrows its limit, until Raft is closed. Raft itself goes by the
// number of entries alone. It would keep thousands of large ones, and write a huge catalog for a few small ones.
func (r *Raft) trimLog() {
	tick := time.NewTicker(200 * time.Millisecond)
	defer tick.Stop()
	for {
		select {
		case <-r.lifetime.Done():
			return
		case <-tick.C:
		}
		limit, kept := logLimit(r.Catalog.size())
		if r.log.size() <= limit {
			continue
		}
		if err := r.snapshotKeeping(kept); err != nil {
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
