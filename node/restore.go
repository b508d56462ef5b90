package node

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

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
	read := func(add func(gossip.Record) error) ([]consensus.Record, error) { return backup.Read(file, add) }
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
	if !slices.ContainsFunc(namesIn(dir), isNodeFile) {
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

	err = buildSite(dir, func(add func(gossip.Record) error) ([]consensus.Record, error) {
		salvaged, err := store.Salvage(dir, add)
		if err != nil {
			return nil, err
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
		if !isNodeFile(name) {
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

// isNodeFile reports whether a name in a data directory holds the state of the node, as against its secret or its lock.
func isNodeFile(name string) bool {
	return name == "snapshots" || name == "node.db" || name == "raft.db" || name == "sketches.mark" ||
		strings.HasPrefix(name, "sketches-") && strings.HasSuffix(name, ".log")
}

// latestCatalog prefers Raft's log, which may reach further than the stored catalog,
// with changes that other nodes have acknowledged.
func latestCatalog(dir string, salvaged store.Salvaged) ([]consensus.Record, error) {
	index, records, err := replayAll(dir)
	if err == nil && index >= salvaged.Index {
		return records, nil
	}
	if salvaged.Catalog != nil {
		return salvaged.Catalog, nil
	}
	return nil, errors.Join(errors.New("both the catalog and Raft's log are damaged: recover another node, or restore a backup"), err)
}

func replayAll(dir string) (index uint64, records []consensus.Record, err error) {
	if err := store.CheckRaftPages(dir); err != nil {
		return 0, nil, err
	}
	return consensus.Replay(dir, consensus.Everything)
}

// buildSite builds a new site of one in the staging folder of a directory. Read passes each sketch to add, and returns the catalog.
func buildSite(dir string, read func(add func(gossip.Record) error) ([]consensus.Record, error)) (err error) {
	staging := filepath.Join(dir, store.Staging)
	fresh, err := store.Open(staging)
	if err != nil {
		return err
	}
	defer func() {
		err = errors.Join(err, fresh.Close())
		if err != nil {
			err = errors.Join(err, os.RemoveAll(staging))
		}
	}()

	log := &sketchLog{store: fresh}
	catalog, err := read(log.add)
	if err != nil {
		return err
	}
	if err := fresh.Log(log.pending); err != nil {
		return err
	}
	return consensus.Refound(staging, fresh.NodeID(), catalog, fresh)
}

// A sketchLog writes sketches to a store's log, and not to its checkpoint, since in the log several records of one key add up.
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
	l.store.Rotate() // With many small files, a start holds only a little of the log at a time.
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
