package store

import (
	"math"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// A batch changes a database atomically, and keeps its totals in step. Its finder
// does not see its own changes, so it must change no key twice.
type batch struct {
	finder
	pebble *pebble.Batch
	totals totals
}

// put stores a value, and returns its tally. Old is the tally of the record that it replaces, or zero.
func (b *batch) put(key, value []byte, old tally) tally {
	_ = b.pebble.Set(key, value, nil) // Only a batch with an index can fail.
	added := tallyOf(key, value)
	b.totals.Tally.subtract(old)
	b.totals.Tally.add(added)
	return added
}

// remove removes the record that has the given tally.
func (b *batch) remove(key []byte, old tally) {
	// The size tells Pebble how much a compaction would free.
	_ = b.pebble.DeleteSized(key, uint32(min(old.Bytes, math.MaxUint32)), nil)
	b.totals.Tally.subtract(old)
	b.totals.Removed += old.Bytes
}

// write applies the batch that fill makes, unless that fails. It shows at once, and is durable after the next flush.
func (d *database) write(fill func(*batch) error) error {
	d.writeMu.Lock()
	defer d.writeMu.Unlock()
	if err := d.use(d.awaitBacklog); err != nil {
		return err
	}
	return d.withFinder(func(f finder) error {
		b := &batch{finder: f, pebble: d.pebble.NewBatch(), totals: d.totals}
		defer b.pebble.Close() //nolint:errcheck // that only returns its memory
		if err := fill(b); err != nil {
			return err
		}
		_ = b.pebble.Set(totalsKey, encodeFixed(b.totals), nil)

		const memoryPerKey = 64 // A memtable has a node of its skip list for each.
		d.unchecked += b.pebble.Len() + memoryPerKey*int(b.pebble.Count())
		if err := b.pebble.Commit(pebble.NoSync); err != nil {
			return err
		}
		d.totals = b.totals
		return nil
	})
}

func (d *database) currentTotals() totals {
	d.writeMu.Lock()
	defer d.writeMu.Unlock()
	return d.totals
}

// pollEvery is how often a wait for Pebble looks whether its work is done, or has failed.
const pollEvery = 10 * time.Millisecond

// awaitBacklog holds a writer back while flushes or compactions are behind. Pebble would do so
// itself, but then wait for ever on a full disk. The caller holds writeMu.
func (d *database) awaitBacklog() error {
	const checkEvery = 1 << 20
	if d.unchecked < checkEvery {
		return nil
	}
	for {
		metrics := d.pebble.Metrics()
		areFlushesBehind := metrics.MemTable.Size > maxMemtables*d.memtableBytes()
		// More sublevels only make reads slower, which is no reason to wait for compactions that fail.
		areCompactionsBehind := metrics.Levels[0].Sublevels > maxSublevels && !isWithin(d.failedAt.Load(), time.Minute)
		if !areFlushesBehind && !areCompactionsBehind {
			d.unchecked = 0
			return nil
		}
		if err := d.cannotFlush(); err != nil {
			return err
		}
		time.Sleep(pollEvery)
	}
}

// isWithin reports whether a time, which may be nil, is less than a span ago.
func isWithin(t *time.Time, span time.Duration) bool { return t != nil && time.Since(*t) < span }

// cannotFlush returns why waiting for a flush is of no use, or nil.
func (d *database) cannotFlush() error {
	if err := d.flushErr.Load(); err != nil {
		return err
	}
	return d.unusable()
}

// flush makes all batches so far durable, and returns the sequence of the last.
func (d *database) flush() (sequence uint64, err error) {
	sequence = d.currentTotals().Sequence
	return sequence, d.use(func() error {
		if err := d.cannotFlush(); err != nil {
			return err // Each try would leave one more memtable waiting.
		}
		flushed, err := d.pebble.AsyncFlush()
		for err == nil {
			select {
			case <-flushed:
				return nil
			case <-time.After(pollEvery):
				err = d.cannotFlush()
			}
		}
		return err
	})
}
