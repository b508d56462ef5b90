package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"syscall"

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
	var both errgroup.Group
	both.Go(d.verifyBlocks)
	both.Go(d.verifyTally)
	return both.Wait()
}

// verifyBlocks checks every checksum of every table, including those of filters, which a scan does not read.
func (d *database) verifyBlocks() error {
	levels, err := d.pebble.SSTables()
	if err != nil {
		return err
	}
	for _, tables := range levels {
		for _, table := range tables {
			path := filepath.Join(d.folder(), table.BackingSSTNum.String()+tableSuffix)
			if err := readTable(path, (*sstable.Reader).ValidateBlockChecksums); err != nil {
				return fmt.Errorf("%s: %w", filepath.Base(path), err)
			}
		}
	}
	return nil
}

func (d *database) verifyTally() error {
	var found tally
	progress := newProgress(d.dir.logger, "checking the "+d.name)
	err := d.scan(d.pebble, nil, nil, func(key, value []byte) error {
		if !isTotals(key) {
			found.add(tallyOf(key, value))
			progress.add(len(value))
		}
		return nil
	})
	if err != nil {
		return err
	}
	if found != d.totals.Tally {
		return fmt.Errorf("its %d records are not the %d that were stored", found.Records, d.totals.Tally.Records)
	}
	return nil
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
