package store

import (
	"context"
	"time"
)

const (
	// reclaimEvery is how often the store looks whether enough was removed.
	reclaimEvery = 10 * time.Second
	// reclaimAtClose is how long a stop waits for space to come back. The next start goes on with it.
	reclaimAtClose = 5 * time.Second
	// Space is reclaimed once the removed bytes are at least minReclaimed, and one in reclaimedShare
	// of those that are left. The share bounds how much is rewritten for each byte that comes back.
	minReclaimed   = 1 << 20
	reclaimedShare = 16
)

// reclaim gives the space of removed records back to the disk.
func (s *Store) reclaim(ctx context.Context) {
	isUrgent := s.room.usage().IsLow
	for _, d := range []*database{s.sketches.db, s.catalog.db.Load()} {
		if d == nil {
			continue // The catalog is damaged.
		}
		if err := d.reclaim(ctx, isUrgent); err != nil {
			s.logger.Debug("the space of removed records is not reclaimed yet", "database", d.name, "error", err)
		}
	}
}

// reclaim compacts the database if enough was removed from it. Left to itself, Pebble compacts
// only as writes fill its levels.
func (d *database) reclaim(ctx context.Context, isUrgent bool) error {
	before := d.currentTotals()
	if before.Removed < minReclaimed || before.Removed < before.Tally.Bytes/reclaimedShare && !isUrgent {
		return nil
	}
	if _, err := d.flush(); err != nil {
		return err
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(d.closing, cancel)()
	// In parts, a compaction needs little room beside the tables that it replaces.
	const inParts = true
	err := d.use(func() error { return d.pebble.Compact(ctx, totalsKey, []byte{sketchPrefix + 1}, inParts) })
	if err != nil {
		return err
	}
	return d.write(func(b *batch) error {
		b.totals.Removed -= before.Removed
		return nil
	})
}
