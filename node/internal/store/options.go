package store

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// sketchCacheBytes holds the sketches' memtables, and in the rest their filters, indexes and blocks.
	sketchCacheBytes     = 48 << 20
	sketchMemtableBytes  = 8 << 20
	catalogCacheBytes    = 16 << 20
	catalogMemtableBytes = 4 << 20
	// maxMemtables and maxSublevels are how far flushes and compactions may be behind before writers wait.
	maxMemtables = 3
	maxSublevels = 20
	// tableBytes is the size of a table. It is small, since damage to a table's index loses all of it.
	tableBytes = 8 << 20
)

func (d *database) memtableBytes() uint64 {
	if d.name == catalogName {
		return catalogMemtableBytes
	}
	return sketchMemtableBytes
}

// tableOptions returns the options that decide what is in a table.
func tableOptions(compression *sstable.CompressionProfile) *pebble.Options {
	// This is the first format whose tables have a checksum on their footer too.
	o := &pebble.Options{FormatMajorVersion: pebble.FormatTableFormatV6}
	for level := range o.Levels {
		o.Levels[level].Compression = func() *sstable.CompressionProfile { return compression }
		o.Levels[level].FilterPolicy = bloom.FilterPolicy(10)
		o.TargetFileSizes[level] = tableBytes
	}
	return o
}

func (d *database) options() *pebble.Options {
	o := tableOptions(sstable.NoCompression) // Sketches are compressed already.
	o.CacheSize = sketchCacheBytes
	if d.name == catalogName {
		o = tableOptions(sstable.SnappyCompression)
		o.CacheSize = catalogCacheBytes
	}
	o.DisableWAL = true
	o.ReadOnly = d.mode == readOnly
	o.FS = fileSystem{FS: vfs.Default, database: d}
	o.MemTableSize = d.memtableBytes()
	o.MaxManifestFileSize = 4 << 20

	// awaitBacklog holds writers back in Pebble's place.
	o.MemTableStopWritesThreshold = math.MaxInt16
	o.L0StopWritesThreshold = math.MaxInt16
	// A start reads all records, which would otherwise ask for compactions.
	o.Experimental.ReadSamplingMultiplier = -1
	o.Experimental.SpanPolicyFunc = splitAtSketches

	o.Logger = pebbleLogger{d}
	o.EventListener = &pebble.EventListener{
		BackgroundError: d.noteBackgroundError,
		DataCorruption:  func(info pebble.DataCorruptionInfo) { d.breakByDamage(info.Details) },
		FlushEnd: func(info pebble.FlushInfo) {
			failure, _ := errors.AsType[*fs.PathError](info.Err) // Pebble also calls an empty flush an error.
			d.flushErr.Store(failure)
		},
	}
	return o
}

// splitAtSketches keeps digests and sketches in different tables. Digests are in no order, so
// a table with both would overlap all others, and its compaction would rewrite them.
func splitAtSketches(first []byte) (policy pebble.SpanPolicy, end []byte, err error) {
	// Otherwise the versions that a snapshot keeps go to blocks of their own, which no check reads.
	policy.DisableValueSeparationBySuffix = true
	if len(first) > 0 && first[0] >= sketchPrefix {
		return policy, nil, nil
	}
	return policy, []byte{sketchPrefix}, nil
}

// noteBackgroundError is told of each flush and compaction that fails. Pebble tries again by itself.
func (d *database) noteBackgroundError(err error) {
	now := time.Now()
	d.failedAt.Store(&now)
	if isWithin(d.warnedAt.Load(), time.Minute) || d.unusable() != nil {
		return
	}
	d.warnedAt.Store(&now)
	d.dir.logger.Warn("a database cannot write its tables, and keeps trying", "database", d.name, "error", err)
}

// A pebbleLogger passes Pebble's messages on to slog.
type pebbleLogger struct{ database *database }

func (l pebbleLogger) Infof(format string, args ...any) {
	l.database.dir.logger.Debug("Pebble reports", "database", l.database.name, "message", fmt.Sprintf(format, args...))
}

func (l pebbleLogger) Errorf(format string, args ...any) {
	l.database.dir.logger.Warn("Pebble reports", "database", l.database.name, "message", fmt.Sprintf(format, args...))
}

// Fatalf is called for a table that has gone, or a manifest that cannot be written. Pebble expects the process
// to end here. It goes on for a moment, but no answer of the database is used any more, and no file is removed.
func (l pebbleLogger) Fatalf(format string, args ...any) {
	cause := fmt.Sprintf(format, args...)
	l.database.breakBy(fmt.Errorf("%s cannot go on: check the disk, and start the node again (%.300s)", l.database.folder(), cause))
}
