package store

import (
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
)

// setFree has a store take its disk for one of 1000 MiB, with so many free.
func setFree(s *Store, mebibytes uint64) {
	s.room.diskUsage.Store(new(func(string) (vfs.DiskUsage, error) { //nolint:unparam // it stands for a call that can fail
		return vfs.DiskUsage{TotalBytes: 1000 << 20, AvailBytes: mebibytes << 20}, nil
	}))
	s.room.measure()
}

func TestADiskThatFillsWarnsThenRefusesSketchesButNotDrops(t *testing.T) {
	t.Parallel()
	s := start(t, filled(t))
	for _, want := range []Usage{
		{Free: 201 << 20},
		{Free: 199 << 20, IsLow: true},
		{Free: 99 << 20, IsLow: true, IsFull: true},
		{Free: 101 << 20, IsLow: true},
	} {
		setFree(s, uint64(want.Free>>20))
		if got := s.Usage(); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
		for _, err := range []error{s.CheckRoom(), s.Log([]gossip.Record{record(1, 10)})} {
			if errors.Is(err, ErrNearlyFull) != want.IsFull {
				t.Errorf("with %+v a write gives %v", want, err)
			}
		}
		check(s.SaveChanges(s.catalog.index+1, []consensus.Record{{Key: "set/1"}}))
		check(s.Save(saved(gossip.Record{Key: record(2, 1).Key})))
		check(s.Rotate()())
	}
}

func TestOnAFullDiskSavesFailAndLaterResume(t *testing.T) {
	t.Parallel()
	s := start(t, filled(t))
	setFree(s, 0)
	if err := s.Rotate()(); !errors.Is(err, syscall.ENOSPC) || s.Failing() == nil {
		t.Fatalf("a checkpoint gives %v", err)
	}
	var err error
	count := 0
	for ; err == nil && count < 100; count++ {
		err = s.Save(saved(record(100+count, 1<<20)))
	}
	if !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("%d MiB wait in memory, and the last save gives %v", count, err)
	}

	setFree(s, 500)
	eventually(t, func() error { return s.Rotate()() })
	check(s.Failing())
	check(s.Close())
	if got := reopen(s.dir); got.damaged || len(got.sketches) != 26+count-1 {
		t.Errorf("after %d more were saved there are %v", count-1, got)
	}
}

func TestARestoreNeedsRoomForItsFirstStart(t *testing.T) {
	t.Parallel()
	s := start(t, t.TempDir())
	defer s.Close()
	check(s.Log([]gossip.Record{noise(1, 3<<20)}))

	setFree(s, 30)
	check(s.CheckRoomToStart())
	setFree(s, 22)
	if err := s.CheckRoomToStart(); err == nil || !strings.Contains(err.Error(), "MiB of free disk, and there are 22") {
		t.Errorf("the error is %v", err)
	}
}
