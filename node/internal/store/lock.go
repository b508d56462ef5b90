package store

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// LockName is the file that [Lock] makes.
const LockName = "lock"

// lockTimeout is how long to wait for a lock, so that a process that is just ending can give it up.
const lockTimeout = time.Second

// Lock keeps other processes out of a data directory, until it is closed.
//
// The lock is on an empty file of its own, since node.db is at times replaced, and may be too damaged to open.
func Lock(dir string) (io.Closer, error) {
	file, err := os.OpenFile(filepath.Join(dir, LockName), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("lock the data directory: %w", err)
	}
	deadline := time.Now().Add(lockTimeout)
	locked, err := tryLock(file)
	for !locked && err == nil && time.Now().Before(deadline) {
		time.Sleep(lockTimeout / 20)
		locked, err = tryLock(file)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("lock the data directory: %w", err), file.Close())
	}
	if !locked || isLockedByBolt(filepath.Join(dir, metaName)) {
		inUse := fmt.Errorf("the data directory %s is locked by another hllmesh: stop that one, or choose another --data", dir)
		return nil, errors.Join(inUse, file.Close())
	}
	return file, nil
}

// isLockedByBolt reports whether a node of format version 1 is running, which locks only node.db.
// Opening for reading touches no more than the two meta pages.
func isLockedByBolt(path string) bool {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{ReadOnly: true, Timeout: lockTimeout})
	if err == nil {
		_ = db.Close() // it was only read
	}
	return errors.Is(err, bolterrors.ErrTimeout)
}
