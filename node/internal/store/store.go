// Package store keeps one node's catalog, sketches and identity in bbolt,
// with a checksum on each record, and a log of the latest changes to sketches.
// The layout is specified in docs/formats.md.
package store

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const formatVersion = "1"

// Staging is the folder in which the new content of a data directory is built.
const Staging = "restoring"

var (
	metaBucket    = []byte("meta")
	catalogBucket = []byte("catalog")
	sketchBucket  = []byte("sketches")
)

// An Error is a failure of the disk, or damage on it.
type Error struct{ Err error }

func (e *Error) Error() string { return "the data directory failed: " + e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

// A Store is one data directory, which it locks. It is safe for concurrent use.
type Store struct {
	db  *bbolt.DB
	id  string
	log *journal

	damaged atomic.Bool
	// failing is the error of the last write, if that failed.
	failing atomic.Pointer[error]
}

// Open opens a data directory, or makes it. A new one gets a new node id.
func Open(dir string) (*Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("make the data directory: %w", err)
	}
	_ = os.Chmod(dir, 0o700) // one that is not ours to change still has only private files
	if _, err := os.Stat(filepath.Join(dir, Staging)); err == nil {
		return nil, fmt.Errorf("a restore or a recovery into %s is under way, or was interrupted: the files of before are there or in a folder before-recovery-*, so put them back, remove %s, and repeat it", dir, Staging)
	}
	path := filepath.Join(dir, "node.db")
	if _, err := os.Stat(path); errors.Is(err, os.ErrNotExist) {
		// With its old log and a new id, the node would not be the voter that the log names.
		if _, err := os.Stat(filepath.Join(dir, "raft.db")); err == nil {
			return nil, fmt.Errorf("%s has lost its node.db: empty the directory, and join the site as a new node", dir)
		}
	}
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second, NoFreelistSync: true, FreelistType: bbolt.FreelistMapType})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("the data directory %s is locked by another hllmesh: stop that one, or choose another --data", dir)
	} else if err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	s := &Store{db: db, log: &journal{dir: dir}}
	if err := cmp.Or(s.prepare(), s.view(s.identify)); err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", path, err), db.Close())
	}
	return s, nil
}

// prepare writes only to a new file, so that a node with a full disk can still start.
func (s *Store) prepare() error {
	isNew := false
	if err := s.view(func(tx *bbolt.Tx) error { isNew = tx.Bucket(metaBucket) == nil; return nil }); err != nil || !isNew {
		return err
	}
	err := s.update(func(tx *bbolt.Tx) error {
		for _, name := range [][]byte{metaBucket, catalogBucket, sketchBucket} {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		meta, id := tx.Bucket(metaBucket), strings.ToLower(rand.Text()[:10])
		return errors.Join(put(meta, []byte("version"), []byte(formatVersion)), put(meta, []byte("node"), []byte(id)))
	})
	SyncDir(s.log.dir)
	SyncDir(filepath.Dir(s.log.dir))
	return err
}

func (s *Store) identify(tx *bbolt.Tx) error {
	s.damaged.Store(tx.Bucket(metaBucket).Get([]byte("damaged")) != nil)
	version, err := getMeta(tx, "version")
	if err != nil {
		return err
	} else if string(version) != formatVersion {
		return fmt.Errorf("it has format version %.10q, which needs a newer hllmesh", version)
	}
	id, err := getMeta(tx, "node")
	s.id = string(id)
	return err
}

// Close releases the directory.
func (s *Store) Close() error { return errors.Join(s.log.close(), s.db.Close()) }

// NodeID returns the id that was made with the directory.
func (s *Store) NodeID() string { return s.id }

func (s *Store) view(read func(*bbolt.Tx) error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil { // as bbolt does on a damaged page
			err = &Error{damaged("node.db")}
		}
	}()
	return failure(s.db.View(read))
}

func (s *Store) update(write func(*bbolt.Tx) error) error { return s.noting(s.db.Update(write)) }

func (s *Store) noting(err error) error {
	if err == nil {
		s.failing.Store(nil)
		return nil
	}
	s.failing.Store(&err)
	return failure(err)
}

// Failing returns the error of the last write, if that failed.
func (s *Store) Failing() error {
	if err := s.failing.Load(); err != nil {
		return *err
	}
	return nil
}

func failure(err error) error {
	if err != nil {
		return &Error{err}
	}
	return nil
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum covers the key too, so that a record under the wrong key is damage.
func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

// put stores a value with its checksum. A nil value removes the record.
func put(b *bbolt.Bucket, key, value []byte) error {
	if value == nil {
		return b.Delete(key)
	}
	sealed := append(make([]byte, 0, len(value)+crc32.Size), value...)
	return b.Put(key, binary.BigEndian.AppendUint32(sealed, checksum(key, value)))
}

// unseal returns the value of a stored record, if that is intact.
func unseal(key, sealed []byte) (value []byte, intact bool) {
	end := len(sealed) - crc32.Size
	if end < 0 || binary.BigEndian.Uint32(sealed[end:]) != checksum(key, sealed[:end]) {
		return nil, false
	}
	return sealed[:end], true
}

func damaged(what string) error {
	return fmt.Errorf("%s is damaged: empty the directory and join the site as a new node, or restore a backup", what)
}

// getMeta returns a copy of one of the node's own records, or nil.
func getMeta(tx *bbolt.Tx, key string) ([]byte, error) {
	sealed := tx.Bucket(metaBucket).Get([]byte(key))
	if sealed == nil {
		return nil, nil
	}
	value, intact := unseal([]byte(key), sealed)
	if !intact {
		return nil, damaged("the record " + key)
	}
	return bytes.Clone(value), nil
}

func (s *Store) loadMeta(key string) (value []byte, err error) {
	err = s.view(func(tx *bbolt.Tx) (err error) {
		value, err = getMeta(tx, key)
		return err
	})
	return value, err
}

func (s *Store) saveMeta(key string, value []byte) error {
	return s.update(func(tx *bbolt.Tx) error { return put(tx.Bucket(metaBucket), []byte(key), value) })
}
