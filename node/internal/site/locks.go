package site

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/hllmesh/hllmesh/node/api"
)

// maxLockWait is how long a request waits for its turn at a set.
const maxLockWait = 30 * time.Second

// setLocks let one request at a time, at this node, read a set and then write what follows from
// that. Without them two clients could both be told that an item is new. The zero value is ready.
type setLocks struct {
	mu   sync.Mutex
	byID map[uint64]*setLock
}

type setLock struct {
	// turn is full while the lock is held. Users counts the holder and those who wait, and is guarded by mu.
	turn  chan struct{}
	users int
}

// lock takes the locks of some sets in the order of their ids, so that no two requests wait for each other.
func (l *setLocks) lock(ctx context.Context, ids []uint64) (unlock func(), err error) {
	var held []uint64
	unlock = func() {
		for _, id := range held {
			<-l.leave(id).turn
		}
	}
	timeout := time.NewTimer(maxLockWait)
	defer timeout.Stop()
	for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
		select {
		case l.enter(id).turn <- struct{}{}:
			held = append(held, id)
			continue
		case <-ctx.Done():
		case <-timeout.C:
		}
		l.leave(id)
		unlock()
		return nil, api.Errorf(api.Unavailable, "the node is busy with other writes to the same set, and nothing was written: try again")
	}
	return unlock, nil
}

func (l *setLocks) enter(id uint64) *setLock {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.byID == nil {
		l.byID = make(map[uint64]*setLock)
	}
	if l.byID[id] == nil {
		l.byID[id] = &setLock{turn: make(chan struct{}, 1)}
	}
	l.byID[id].users++
	return l.byID[id]
}

func (l *setLocks) leave(id uint64) *setLock {
	l.mu.Lock()
	defer l.mu.Unlock()
	lock := l.byID[id]
	lock.users--
	if lock.users == 0 {
		delete(l.byID, id)
	}
	return lock
}
