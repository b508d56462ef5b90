package gossip

// This file compares ranges of keys, as sumtree.go describes.

import (
	"context"
	"fmt"
	"math/bits"
)

// A ListRequest asks what a node holds in those ranges of keys whose sums differ from the asker's.
type ListRequest struct {
	// Index is that of the asker's catalog.
	Index uint64 `msgpack:"index"`
	// Branches are the ranges whose children are to be compared.
	Branches []uint32 `msgpack:"branches"`
	// Sums has the asker's sums for the eight children of each branch, in order.
	Sums []uint64 `msgpack:"sums"`
}

// childRange returns the range that Sums[i] is about.
func (req *ListRequest) childRange(i int) uint32 {
	return req.Branches[i/fanOut]<<fanOutBits | uint32(i%fanOut)
}

func (req *ListRequest) validate() error {
	if len(req.Branches) > maxBranches || len(req.Sums) != fanOut*len(req.Branches) {
		return fmt.Errorf("a list request has up to %d branches, and %d sums for each", maxBranches, fanOut)
	}
	for _, branch := range req.Branches {
		if branch < firstBranch || branch > lastBranch {
			return fmt.Errorf("there is no branch %d", branch)
		}
	}
	return nil
}

// A rangeReader reads ranges of a store, for one request. Its sums include every change that was made before it.
type rangeReader struct{ store *store }

func newRangeReader(s *store) rangeReader {
	s.updateSums()
	return rangeReader{store: s}
}

// versionsIn returns the keys in a range of one bucket with their digests, in no order.
func (r rangeReader) versionsIn(keyRange uint32) (versions []Version, err error) {
	// The unsaved entries are read first. One that is saved in between is then in both, and none is in neither.
	unsaved := r.unsavedIn(keyRange)
	first, last := positionsOf(keyRange)
	err = r.store.storage.Versions(first, last, func(v Version) error {
		if _, isOverridden := unsaved[v.Key]; !isOverridden {
			versions = append(versions, v)
		}
		return nil
	})

	for k, digest := range unsaved {
		if digest != (Digest{}) {
			versions = append(versions, Version{k, digest})
		}
	}
	return versions, err
}

func (r rangeReader) unsavedIn(keyRange uint32) map[Key]Digest {
	first, last := positionsOf(keyRange)
	digests := make(map[Key]Digest)
	r.store.mu.RLock()
	defer r.store.mu.RUnlock()
	for k, e := range r.store.unsaved[bucketOfRange(keyRange)] {
		if e.position >= first && e.position <= last {
			digests[k] = e.digest
		}
	}
	return digests
}

// sum returns the sum of a range. The store has it for a leaf or more, and for a smaller range it is worked out.
func (r rangeReader) sum(keyRange uint32) (uint64, error) {
	if prefixBits := bits.Len32(keyRange) - 1; prefixBits <= leafBits {
		r.store.mu.RLock()
		defer r.store.mu.RUnlock()
		return r.store.sums.sum(keyRange), nil
	}

	versions, err := r.versionsIn(keyRange)
	var sum uint64
	for _, v := range versions {
		sum ^= v.hash().Lo
	}
	return sum, err
}

// ServeList compares the asker's sums with this node's. For each range that differs,
// the reply either has its versions, or names it in [Reply.Large].
func (r *Replica) ServeList(ctx context.Context, req *ListRequest) (*Reply, error) {
	if err := req.validate(); err != nil {
		return nil, err
	}
	return r.serve(ctx, req.Index, func(reply *Reply) error {
		ours := newRangeReader(r.store)
		for branch := range req.Branches {
			if len(reply.Versions) >= maxListed {
				break
			}
			for child := range fanOut {
				if err := ours.compare(req, branch*fanOut+child, reply); err != nil {
					return err
				}
			}
			reply.Done++
		}
		return nil
	})
}

// compare adds to the reply what the asker needs to know about the range of req.Sums[i].
func (r rangeReader) compare(req *ListRequest, i int, reply *Reply) error {
	keyRange := req.childRange(i)
	sum, err := r.sum(keyRange)
	if err != nil || sum == req.Sums[i] {
		return err
	}
	versions, err := r.versionsIn(keyRange)
	if err != nil {
		return err
	}

	isCheap := len(versions) <= fewKeys || len(reply.Versions)+len(versions) <= shortReply
	askerLacksAll := req.Sums[i] == 0
	hasNoChildren := keyRange > lastBranch
	if isCheap || askerLacksAll || hasNoChildren {
		reply.Versions = append(reply.Versions, versions...)
		return nil
	}
	reply.Large = append(reply.Large, i)
	return nil
}
