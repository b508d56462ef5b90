package consensus

import (
	"errors"
	"sync/atomic"

	"github.com/hashicorp/raft"
)

// A watchedLog steps in where Raft could not go on rightly with its log.
type watchedLog struct {
	raft.LogStore
	catalog *Catalog
	cut     atomic.Bool
}

func (l *watchedLog) DeleteRange(first, last uint64) error {
	l.cut.Store(true)
	return l.LogStore.DeleteRange(first, last)
}

// StoreLogs stops the node if a write fails just after the log was cut back. Raft would
// go on believing in the entries that it cut, and refuse all others until a restart.
func (l *watchedLog) StoreLogs(entries []*raft.Log) error {
	err := l.forgetBeforeGap(entries)
	if err == nil {
		err = l.LogStore.StoreLogs(entries)
	}
	if l.cut.Swap(false) && err != nil {
		return l.catalog.update(func() error { return err })
	}
	return err
}

// forgetBeforeGap empties the log if new entries do not follow on from it, as after the leader has sent a snapshot.
// Raft would keep the old entries, and as the leader send them to others, although some may never have committed.
func (l *watchedLog) forgetBeforeGap(entries []*raft.Log) error {
	last, err := l.LastIndex()
	if err != nil {
		return err
	}
	if last == 0 || len(entries) == 0 || entries[0].Index <= last+1 {
		return nil
	}
	return l.LogStore.DeleteRange(1, last)
}

// GetLog stops the node if an entry was damaged since the start. As the leader it could bring no follower past that.
func (l *watchedLog) GetLog(index uint64, entry *raft.Log) error {
	err := l.LogStore.GetLog(index, entry)
	if errors.Is(err, ErrDamaged) {
		return l.catalog.update(func() error { return err })
	}
	return err
}
