package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/sync/errgroup"
)

// verify reads all of a database without changing it, and reports whether it is whole. It returns
// its totals if they can be read. The error is a failure that says nothing about the database.
func (dir directory) verify(name string, last checkpoint) (_ totals, isWhole bool, err error) {
	var stored totals
	d, err := dir.open(name, last.Generation, readOnly)
	if err == nil {
		stored = d.totals
		err = errors.Join(d.verify(last.Sequence), d.close())
	}
	if err != nil && isDamage(err) {
		dir.logger.Warn("a database is damaged", "folder", dir.folder(name, last.Generation), "error", err)
		return stored, false, nil
	}
	return stored, err == nil, err
}

// isDamage tells an error that comes from what is on the disk from one such as a lack of permission.
func isDamage(err error) bool {
	errno, isOfSystem := errors.AsType[syscall.Errno](err)
	return !isOfSystem || errno == syscall.EIO || errors.Is(errno, fs.ErrNotExist)
}

// verify returns an error unless the database is whole, and has reached a sequence.
// To open it, Pebble has checked that each table is there, with the right size.
func (d *database) verify(sequence uint64) error {
	if d.totals.Sequence < sequence {
		return fmt.Errorf("it ends at change %d, and had reached %d", d.totals.Sequence, sequence)
	}
	levels, err := d.pebble.SSTables()
	if err != nil {
		return err
	}
	tables := slices.Concat(levels...)
	for _, table := range tables {
		path := filepath.Join(d.folder(), table.BackingSSTNum.String()+tableSuffix)
		if err := readTable(path, verifyUnscanned); err != nil {
			return fmt.Errorf("%s: %w", filepath.Base(path), err)
		}
	}

	found, err := d.tallyInParts(tables)
	if err != nil {
		return err
	}
	if found != d.totals.Tally {
		return fmt.Errorf("its %d records are not the %d that were stored", found.Records, d.totals.Tally.Records)
	}
	return nil
}

// verifyUnscanned checks those blocks of a table that a scan of its database would not read.
func verifyUnscanned(table *sstable.Reader) error {
	ctx := context.Background()
	properties, err := table.ReadPropertiesBlock(ctx, nil)
	if err != nil {
		return err
	}
	if properties.SnapshotPinnedKeys > 0 {
		return table.ValidateBlockChecksums() // A scan skips blocks whose records were kept only for a snapshot.
	}

	// To look for any key reads the whole filter.
	iterator, err := table.NewPointIter(ctx, sstable.IterOptions{FilterBlockSizeLimit: sstable.AlwaysUseFilterBlock})
	if err != nil {
		return err
	}
	iterator.SeekPrefixGE(totalsKey, totalsKey, 0)
	err = iterator.Error()
	return errors.Join(err, iterator.Close())
}

// tallyInParts reads all records, on every core. Each part begins where one of the tables does.
func (d *database) tallyInParts(tables []pebble.SSTableInfo) (found tally, err error) {
	bounds := [][]byte{{totalsPrefix + 1}}
	for _, table := range tables {
		if table.Smallest.UserKey[0] != totalsPrefix {
			bounds = append(bounds, table.Smallest.UserKey)
		}
	}
	slices.SortFunc(bounds, bytes.Compare)
	bounds = append(slices.CompactFunc(bounds, bytes.Equal), nil)

	var parts errgroup.Group
	parts.SetLimit(runtime.GOMAXPROCS(0))
	var mu sync.Mutex // It guards found and progress.
	progress := newProgress(d.dir.logger, "checking the "+d.name)
	for i := range len(bounds) - 1 {
		parts.Go(func() error {
			var part tally
			err := d.scan(d.pebble, bounds[i], bounds[i+1], func(key, value []byte) error {
				part.add(tallyOf(key, value))
				return nil
			})
			mu.Lock()
			defer mu.Unlock()
			found.add(part)
			progress.add(part.Bytes)
			return err
		})
	}
	err = parts.Wait()
	return found, err
}

// readTable calls read with one table, apart from its database.
func readTable(path string, read func(*sstable.Reader) error) error {
	file, err := vfs.Default.Open(path)
	if err != nil {
		return err
	}
	readable, err := sstable.NewSimpleReadable(file)
	if err != nil {
		return errors.Join(err, file.Close())
	}
	options := tableOptions(sstable.NoCompression) // Each block says how it is compressed.
	options.EnsureDefaults()
	table, err := sstable.NewReader(context.Background(), readable, options.MakeReaderOptions())
	if err != nil {
		return errors.Join(err, readable.Close())
	}
	err = read(table)
	return errors.Join(err, table.Close())
}
