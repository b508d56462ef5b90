package store

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const tableSuffix = ".sst"

// A fileSystem is the disk as a database's Pebble sees it.
type fileSystem struct {
	vfs.FS
	database *database
}

// isNeedless reports whether a file is one that Pebble makes at each start, and can do without: an
// empty log, or a note of its options. Off the disk they need no room, and cannot be damaged.
func isNeedless(name string) bool {
	return filepath.Ext(name) == ".log" || filepath.Ext(name) == ".dbtmp"
}

// Create makes a file that only its owner can read.
func (f fileSystem) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if isNeedless(name) {
		return vfs.NewMem().Create("needless", category)
	}
	if filepath.Ext(name) == tableSuffix {
		if err := f.admitTable(); err != nil {
			return nil, &fs.PathError{Op: "create", Path: name, Err: err}
		}
	}
	file, err := f.FS.Create(name, category)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(name, 0o600); errors.Is(err, fs.ErrNotExist) { // Not every file system has modes.
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// admitTable decides whether a flush or a compaction may write a table. Pebble repeats one that
// has failed at once, so this is where it pauses.
func (f fileSystem) admitTable() error {
	const pause = time.Second
	d := f.database
	if failedAt := d.failedAt.Load(); isWithin(failedAt, pause) {
		select {
		case <-time.After(pause - time.Since(*failedAt)):
		case <-d.closing.Done():
		}
	}
	if err := d.unusable(); err != nil {
		return err
	}
	if d.dir.room.measure() < d.dir.room.tableFloor() {
		return syscall.ENOSPC
	}
	return nil
}

func (f fileSystem) Rename(from, to string) error {
	if isNeedless(from) {
		return nil
	}
	return f.FS.Rename(from, to)
}

// Remove keeps the files of a broken database. Its manifest may name tables that Pebble has given up.
func (f fileSystem) Remove(name string) error {
	if f.database.broken.Load() != nil {
		return nil
	}
	return f.FS.Remove(name)
}

// Lock does nothing, since the whole data directory is locked.
func (fileSystem) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

func (f fileSystem) Unwrap() vfs.FS { return f.FS }
