package node

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"os"
	"path/filepath"
	"slices"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/node/internal/backup"
	"github.com/hllmesh/hllmesh/node/internal/store"
)

// Restore makes an empty directory that of a new site of one, with the sets, seeds,
// access tokens and peers of a backup. Its privacy budgets are frozen.
func Restore(file io.Reader, dir string) error {
	if slices.ContainsFunc(namesIn(dir), func(name string) bool { return name != "lost+found" }) {
		return fmt.Errorf("%s is not empty, and a restore overwrites nothing: choose another --data", dir)
	}
	read := func(add func(gossip.Record) error) catalogRecords { return backup.Records(file, add) }
	if err := buildSite(dir, read); err != nil {
		return err
	}
	return moveIntoPlace(dir)
}

// Recover makes the directory of a stopped node that of a new site of one, with all
// that the node holds. It is for a site that has lost its majority for good, and
// loses what this node never heard of. The old files stay in the folder that it returns.
// Damaged says that some sketches were left out, since their checksums did not match.
func Recover(dir string) (kept string, damaged bool, err error) {
	if !slices.ContainsFunc(namesIn(dir), store.IsNodeFile) {
		return "", false, fmt.Errorf("%s is no data directory of a node", dir)
	}
	if err := store.CheckNotStaging(dir); err != nil {
		return "", false, err
	}
	lock, err := store.Lock(dir)
	if err != nil {
		return "", false, err
	}
	defer lock.Close()

	err = buildSite(dir, func(add func(gossip.Record) error) catalogRecords {
		salvaged, err := store.Salvage(dir, add)
		if err != nil {
			return func(yield func(consensus.Record, error) bool) { yield(consensus.Record{}, err) }
		}
		damaged = salvaged.Damaged
		return latestCatalog(dir, salvaged)
	})
	if err != nil {
		return "", false, err
	}

	kept, err = moveAside(dir)
	if err != nil {
		return "", false, err
	}
	return kept, damaged, moveIntoPlace(dir)
}

// moveAside moves a node's files into a new folder within its directory, and returns that.
func moveAside(dir string) (string, error) {
	aside, err := os.MkdirTemp(dir, "before-recovery-")
	if err != nil {
		return "", err
	}
	for _, name := range namesIn(dir) {
		if !store.IsNodeFile(name) {
			continue
		}
		if err := os.Rename(filepath.Join(dir, name), filepath.Join(aside, name)); err != nil {
			return "", err
		}
	}
	return aside, nil
}

// namesIn returns none for a directory that cannot be read.
func namesIn(dir string) (names []string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

// catalogRecords are the records of a catalog, which can be read once. They may end with an error.
type catalogRecords = iter.Seq2[consensus.Record, error]

// latestCatalog prefers Raft's log, which may reach further than the stored catalog,
// with changes that other nodes have acknowledged.
func latestCatalog(dir string, salvaged store.Salvaged) catalogRecords {
	export, logErr := replayAll(dir)
	if logErr == nil && export.Index() >= salvaged.Index {
		return export.Records()
	}
	return func(yield func(consensus.Record, error) bool) {
		for record, err := range salvaged.Catalog {
			if errors.Is(err, store.ErrCatalogDamaged) {
				err = errors.Join(errors.New("both the catalog and Raft's log are damaged: recover another node, or restore a backup"), logErr)
			}
			if !yield(record, err) {
				return
			}
		}
	}
}

func replayAll(dir string) (*consensus.Export, error) {
	if err := store.CheckRaftPages(dir); err != nil {
		return nil, err
	}
	return consensus.ReplayLog(dir, consensus.Everything)
}

// A siteReader returns the catalog of a site. By the end of that it has passed each sketch to add.
type siteReader func(add func(gossip.Record) error) catalogRecords

// buildSite builds a new site of one in the staging folder of a directory, or leaves no such folder.
func buildSite(dir string, read siteReader) error {
	staging := filepath.Join(dir, store.Staging)
	fresh, err := store.Open(staging, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	if err := errors.Join(fillSite(staging, fresh, read), fresh.Close()); err != nil {
		return errors.Join(err, os.RemoveAll(staging))
	}
	return nil
}

// fillSite stores a site in a new directory. It holds the catalog in memory, but only a few sketches.
func fillSite(dir string, fresh *store.Store, read siteReader) error {
	log := &sketchLog{store: fresh}
	if err := consensus.ReinitSite(dir, fresh.NodeID(), read(log.add), fresh); err != nil {
		return err
	}
	if err := fresh.Log(log.pending); err != nil {
		return err
	}
	return fresh.CheckRoomToStart()
}

// A sketchLog writes sketches to a store's log, since there several records of one key add up.
// The first start merges them into the database.
type sketchLog struct {
	store        *store.Store
	pending      []gossip.Record
	pendingBytes int
}

func (l *sketchLog) add(r gossip.Record) error {
	const frameBytes = 8 << 20
	l.pending = append(l.pending, gossip.Record{Key: r.Key, Data: slices.Clone(r.Data)})
	l.pendingBytes += len(r.Data)
	if l.pendingBytes < frameBytes {
		return nil
	}

	if err := l.store.Log(l.pending); err != nil {
		return err
	}
	l.pending = nil
	l.pendingBytes = 0
	return nil
}

// moveIntoPlace moves the site that was built out of the staging folder. As long as that folder is there, no node starts in the directory.
func moveIntoPlace(dir string) error {
	defer store.SyncDir(dir)
	staging := filepath.Join(dir, store.Staging)
	// The staged lock must not take the place of the directory's own, which a recovery holds.
	if err := os.Remove(filepath.Join(staging, store.LockName)); err != nil {
		return err
	}
	entries, err := os.ReadDir(staging)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if err := os.Rename(filepath.Join(staging, entry.Name()), filepath.Join(dir, entry.Name())); err != nil {
			return err
		}
	}
	return os.Remove(staging)
}
