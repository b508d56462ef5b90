package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/internal/store/boltfile"
)

// bucketNames are the buckets of node.db in the order of their tallies. Only earlier versions have more than the first.
var bucketNames = []string{metaBucket, catalogName, sketchesName}

// An inspection is what a walk through all of a node.db has found.
type inspection struct {
	// meta has the intact records of the meta bucket, but for the one that is in tallies.
	meta    metaRecords
	tallies []byte
	// found sums up the intact records, by bucket.
	found map[string]tally
	// altered names the buckets that have a record with a bad checksum, and any unknown bucket with a record.
	altered map[string]bool
	// flaws are the damage to bbolt's own pages.
	flaws []boltfile.Flaw
}

// inspect reads a node.db of any version, which may be damaged or missing. It visits the intact
// records outside the meta bucket, unless visit is nil.
func inspect(path string, visit boltfile.Visitor) (*inspection, error) {
	in := &inspection{meta: make(metaRecords), found: make(map[string]tally), altered: make(map[string]bool)}
	flaws, err := boltfile.Walk(path, func(bucket string, key, sealed []byte) error {
		value, intact := unseal(key, sealed)
		if !intact || !slices.Contains(bucketNames, bucket) {
			in.altered[bucket] = true
			return nil
		}
		if bucket == metaBucket && string(key) == talliesKey {
			in.tallies = bytes.Clone(value)
			return nil
		}

		sum := in.found[bucket]
		sum.add(tallyOf(key, value))
		in.found[bucket] = sum
		if bucket == metaBucket {
			in.meta[string(key)] = bytes.Clone(value)
			return nil
		}
		if visit == nil {
			return nil
		}
		return visit(bucket, key, value)
	})
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	in.flaws = flaws
	return in, nil
}

func (in *inspection) version() string { return string(in.meta[versionKey]) }

func (in *inspection) checkVersion() error {
	switch in.version() {
	case "", firstVersion, secondVersion, formatVersion:
		return nil
	}
	return fmt.Errorf("%s has format version %.10q, which needs a newer hllmesh", metaName, in.version())
}

// isSound reports whether nothing at all is amiss with the pages and the records that are there.
func (in *inspection) isSound() bool { return len(in.flaws) == 0 && len(in.altered) == 0 }

func (in *inspection) isEmpty() bool { return in.isSound() && len(in.found) == 0 && in.tallies == nil }

func (in *inspection) hasFlaw(bucket string) bool {
	return slices.ContainsFunc(in.flaws, func(f boltfile.Flaw) bool { return f.Bucket == bucket })
}

// isWhole reports whether the intact records of a bucket are all that were stored.
func (in *inspection) isWhole(bucket string) bool {
	if in.isEmpty() || in.hasFlaw("") {
		return false // After a flaw the tallies themselves may be those of an earlier transaction.
	}
	if in.isVersion1() {
		return in.isWholeInVersion1(bucket)
	}
	at := slices.Index(bucketNames, bucket) * binary.Size(tally{})
	return at < len(in.tallies) && decodeFixed[tally](in.tallies[at:]) == in.found[bucket]
}

// CheckRaftPages says what is wrong with the pages of raft.db, if anything. Raft's store would
// panic on them, or pass over entries. The entries themselves have checksums, which it checks.
func CheckRaftPages(dir string) error {
	flaws, err := boltfile.Walk(filepath.Join(dir, raftName), func(string, []byte, []byte) error { return nil })
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return wrapFailure(err)
	}
	if len(flaws) > 0 {
		return fmt.Errorf("%w: %s", consensus.ErrDamaged, flaws[0].Problem)
	}
	return nil
}
