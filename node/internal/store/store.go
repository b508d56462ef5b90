// Package store keeps one node's catalog, sketches and identity in a data directory. It finds any
// damage to them, and any record that has gone missing. The layout is specified in docs/formats.md.
//
// The catalog (catalog.go) and the sketches (sketches.go) each have a journal and a database. A change
// is durable once it is a frame in the journal (journal.go, frame.go). A checkpoint flushes the database
// (database.go) and removes the logs before it, and a start reads the remaining logs again (replay.go).
// The small node.db (meta.go) has the node's id, and says how far each database must have come.
//
// The databases are Pebble's, without its own log. That takes a bad last record for a torn write, and
// drops it in silence even if it was acknowledged.
//
// [Open] checks every byte (verify.go). A damaged database gives way to a new one: the catalog is then
// worked out from Raft's log, and the sketches that are intact are merged in (salvage.go). A directory
// of an earlier version is converted in the same way (convert.go).
package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	raftName = "raft.db"
	// Staging is the folder in which the new content of a data directory is built.
	Staging = "restoring"
)

// Remedy is the way out of damage that a node cannot repair.
const Remedy = "empty the directory and start the node again, to have it join its site as a new node. " +
	"If it is the only one, restore a backup, or keep what is intact with hllmesh recover"

func damaged(what string) error { return fmt.Errorf("%s is damaged: %s", what, Remedy) }

// An Error is a failure of the disk, or damage on it.
type Error struct{ Err error }

func (e *Error) Error() string { return "the data directory failed: " + e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

// wrapFailure makes err an [*Error], unless it is nil.
func wrapFailure(err error) error {
	if err != nil {
		return &Error{err}
	}
	return nil
}

// A Store is one data directory, which it locks. It is safe for concurrent use.
type Store struct {
	dir    string
	logger *slog.Logger
	lock   io.Closer

	meta     *metaFile
	catalog  *catalogStore
	sketches *sketchStore
	room     *room

	// broken ends, with the cause, once a database cannot be used until the next start.
	broken  context.Context
	breakBy context.CancelCauseFunc
	// stopWorkers ends the work in the background.
	stopWorkers context.CancelFunc
	workers     sync.WaitGroup

	diverged atomic.Bool
	// failing is the error of the last write, if that failed.
	failing atomic.Pointer[error]
}

// startWorkers begins the work that a store does by itself.
func (s *Store) startWorkers() {
	ctx, stop := context.WithCancel(context.Background())
	s.stopWorkers = stop
	s.repeat(ctx, time.Second, func(context.Context) { s.room.measure() })
	s.repeat(ctx, time.Second, func(context.Context) { s.checkpointCatalog(catalogLogBytes) })
	s.repeat(ctx, reclaimEvery, s.reclaim)
}

func (s *Store) repeat(ctx context.Context, every time.Duration, work func(context.Context)) {
	s.workers.Go(func() {
		tick := time.NewTicker(every)
		defer tick.Stop()
		for {
			select {
			case <-tick.C:
				work(ctx)
			case <-ctx.Done():
				return
			}
		}
	})
}

// checkpointCatalog makes a checkpoint if the catalog's logs have so many bytes.
func (s *Store) checkpointCatalog(logBytes int64) {
	if err := s.catalog.checkpoint(logBytes); err != nil {
		s.logger.Debug("a checkpoint of the catalog failed, so its log grows", "error", err)
	}
}

// Close releases the directory.
func (s *Store) Close() error {
	if s.stopWorkers != nil {
		s.stopWorkers()
		s.workers.Wait()
		s.checkpointCatalog(1)
		ctx, cancel := context.WithTimeout(context.Background(), reclaimAtClose)
		defer cancel()
		s.reclaim(ctx)
	}

	var errs []error
	if s.sketches != nil {
		errs = append(errs, s.sketches.close())
	}
	if s.catalog != nil {
		errs = append(errs, s.catalog.close())
	}
	if s.meta != nil {
		errs = append(errs, s.meta.close())
	}
	return errors.Join(append(errs, s.lock.Close())...)
}

// Broken is closed when the store cannot go on, as after damage that came while it was open.
// The node must then stop. [Store.Failing] gives the cause.
func (s *Store) Broken() <-chan struct{} { return s.broken.Done() }

// Failing returns why the store is broken, or else the error of the last write if that failed.
func (s *Store) Failing() error {
	if err := context.Cause(s.broken); err != nil {
		return err
	}
	if err := s.failing.Load(); err != nil {
		return *err
	}
	return nil
}

// recordOutcome keeps the outcome of a write for [Store.Failing], and returns its error as an [*Error].
func (s *Store) recordOutcome(err error) error {
	if err == nil {
		s.failing.Store(nil)
		return nil
	}
	s.failing.Store(new(err))
	return wrapFailure(err)
}

// NodeID returns the id that was made with the directory.
func (s *Store) NodeID() string { return string(s.meta.get(nodeKey)) }

// SetDiverged notes that the catalog differs from that of the other nodes. The directory then never
// opens again: its sketches may be under the wrong ids, even if the catalogs come to agree.
func (s *Store) SetDiverged() error {
	s.diverged.Store(true)
	return s.saveMeta(divergedKey, yes)
}

// IsDiverged reports whether [Store.SetDiverged] was called.
func (s *Store) IsDiverged() bool { return s.diverged.Load() }

// LoadAddresses implements [gossip.AddressBook].
func (s *Store) LoadAddresses() (map[string]netip.AddrPort, error) {
	addresses := make(map[string]netip.AddrPort)
	data := s.meta.get(addressesKey)
	if data == nil {
		return addresses, nil
	}
	return addresses, wrapFailure(json.Unmarshal(data, &addresses))
}

// SaveAddresses implements [gossip.AddressBook].
func (s *Store) SaveAddresses(addresses map[string]netip.AddrPort) error {
	data, err := json.Marshal(addresses)
	if err != nil {
		return err
	}
	return s.saveMeta(addressesKey, data)
}

// SecretCheck returns what [Store.SaveSecretCheck] stored, or nil.
func (s *Store) SecretCheck() []byte { return s.meta.get(secretCheckKey) }

// SaveSecretCheck stores a value by which the site's secret can be recognised.
func (s *Store) SaveSecretCheck(check []byte) error { return s.saveMeta(secretCheckKey, check) }

func (s *Store) saveMeta(key string, value []byte) error {
	return s.recordOutcome(s.meta.set(metaRecords{key: value}))
}

// SyncDir makes the names in a directory durable.
func SyncDir(dir string) {
	if d, err := os.Open(dir); err == nil {
		_ = d.Sync() // Not every system can sync a directory.
		_ = d.Close()
	}
}
