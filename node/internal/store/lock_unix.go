//go:build unix

package store

import (
	"errors"
	"os"
	"syscall"
)

// tryLock locks a file until it is closed. It reports false if another process has the lock.
func tryLock(file *os.File) (bool, error) {
	err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return false, nil
	}
	return err == nil, err
}
