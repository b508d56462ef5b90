package store

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// ErrNearlyFull is the error for sketches that are refused before any of them is written.
var ErrNearlyFull = errors.New("the node's disk is nearly full")

// Usage is the room on a data directory's disk.
type Usage struct {
	// Free is the bytes that the disk has left.
	Free int64
	// IsLow says that it is time to warn, and IsFull that sketches are refused.
	IsLow, IsFull bool
}

// A room watches the free space on a directory's disk. It is safe for concurrent use.
//
// As the disk fills, there is first a warning. Then sketches are refused, which leaves the rest for Raft,
// the catalog and checkpoints, and so for drops. Last, Pebble stops writing tables.
type room struct {
	dir    string
	logger *slog.Logger
	// free is as last measured, less what was logged since.
	free, total atomic.Int64
	// wasLow and wasFull are of the last measurement, so that each change is logged once.
	wasLow, wasFull atomic.Bool
	// diskUsage asks the system.
	diskUsage atomic.Pointer[func(string) (vfs.DiskUsage, error)]
}

func newRoom(dir string, logger *slog.Logger) *room {
	r := &room{dir: dir, logger: logger}
	r.diskUsage.Store(new(vfs.Default.GetDiskUsage))
	r.measure()
	return r
}

// Each threshold is a share of the disk, with a cap for large disks.

func (r *room) warningLevel() int64 { return min(r.total.Load()/5, 4<<30) }
func (r *room) reserved() int64     { return min(r.total.Load()/10, 1<<30) }
func (r *room) tableFloor() int64   { return min(r.total.Load()/50, 64<<20) }

// measure returns the free bytes as they are now.
func (r *room) measure() int64 {
	disk, err := (*r.diskUsage.Load())(r.dir)
	if err != nil || disk.TotalBytes == 0 {
		// Where the system does not tell, writes go on until they fail.
		disk = vfs.DiskUsage{AvailBytes: math.MaxInt64}
	}
	free := int64(min(disk.AvailBytes, math.MaxInt64))
	r.total.Store(int64(min(disk.TotalBytes, math.MaxInt64)))
	r.free.Store(free)

	r.logChanges(r.usage())
	return free
}

func (r *room) logChanges(now Usage) {
	wasLow := r.wasLow.Swap(now.IsLow)
	wasFull := r.wasFull.Swap(now.IsFull)
	switch {
	case now.IsFull && !wasFull:
		r.logger.Error("the disk is nearly full, so the node refuses writes", "free_bytes", now.Free, "needed_bytes", r.reserved())
	case wasFull && !now.IsFull:
		r.logger.Info("the disk has room again, so the node takes writes", "free_bytes", now.Free)
	case now.IsLow && !wasLow:
		r.logger.Warn("the disk is getting full", "free_bytes", now.Free, "refuses_writes_below", r.reserved())
	}
}

// take counts bytes that were written since the last measurement.
func (r *room) take(size int64) { r.free.Add(-size) }

func (r *room) usage() Usage {
	free := r.free.Load()
	return Usage{Free: free, IsLow: free < r.warningLevel(), IsFull: free < r.reserved()}
}

func (r *room) check() error {
	free, reserved := r.free.Load(), r.reserved()
	if free >= reserved {
		return nil
	}
	return fmt.Errorf("%w, with less than %d MiB free: drop sets, or give it more room", ErrNearlyFull, reserved>>20)
}

// CheckRoom returns [ErrNearlyFull] while [Store.Log] would. It makes no call to the system.
func (s *Store) CheckRoom() error { return s.room.check() }

// Usage returns the room on the disk, as of the last second.
func (s *Store) Usage() Usage { return s.room.usage() }

// Size returns the bytes of all files in the directory.
func (s *Store) Size() int64 { return sizeOf(s.dir) }

// CheckRoomToStart fails if the first start could not move what has been logged into the database.
func (s *Store) CheckRoomToStart() error { return s.room.checkFor("the first start", s.Size()) }

// checkFor fails unless the disk has room for some work that writes so many bytes of tables.
func (r *room) checkFor(work string, bytes int64) error {
	needed := bytes + r.tableFloor()
	if free := r.measure(); free < needed {
		return fmt.Errorf("%s needs %d MiB of free disk, and there are %d: make room, and try again. Nothing was changed",
			work, needed>>20+1, free>>20)
	}
	return nil
}

func sizeOf(dir string) (size int64) {
	// Files come and go meanwhile, so those that cannot be read are passed over.
	_ = filepath.WalkDir(dir+string(os.PathSeparator), func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return nil
		}
		if info, err := entry.Info(); err == nil {
			size += info.Size()
		}
		return nil
	})
	return size
}
