package gossip

import (
	"context"
	"fmt"
	"iter"
	"math/bits"

	"github.com/zeebo/xxh3"
)

// Two nodes find the keys under which they differ by walking down a tree of sums. This is the
// anti-entropy of DeCandia and others, "Dynamo: Amazon's Highly Available Key-value Store" (SOSP 2007),
// section 4.7. In place of its Merkle tree's hash of hashes, we take
//
//	sum(range) = XOR of hash(key, digest) over the entries in the range
//
// so that a write updates a sum with two XORs, and the lower levels need not be kept at all.
//
// A key's position is 32 bits of its hash, with the top bit set. A range is a prefix of positions,
// written as a number, whose leading 1 thus shows its length. Three more bits give one of its eight
// child ranges: those of r are 8r to 8r+7. A branch is a range whose children are being compared.
//
// The asker sends its sums for the children of some branches, at first for all 1,024 buckets. For each
// sum that differs, the other node lists its keys and digests in that range, or replies that they are too
// many. Such a range is a branch of a later request. [Replica.pullAll] is the asker's side.
const (
	fanOutBits = 3
	fanOut     = 1 << fanOutBits

	// The buckets are the ranges 1,024 to 2,047. The store keeps its entries by bucket, and a sum for each.
	bucketBits = 10
	buckets    = 1 << bucketBits

	// The walk starts at the parents of the buckets, from firstBranch to 2*firstBranch-1.
	firstBranch = buckets / fanOut
	// A range above lastBranch is a whole position, and has no children.
	lastBranch = 1<<(32-fanOutBits) - 1

	// maxBranches is the most in one request.
	maxBranches = 512
	// A range is listed if it has at most fewKeys, or if the reply with it has at most
	// shortReply versions. Another round trip would then cost more than it saves.
	fewKeys    = 4
	shortReply = 256
)

// Position returns where a key lies in the tree of sums, by which two nodes find what differs.
func (k Key) Position() uint32 { return uint32(xxh3.Hash(k[:])) | 1<<31 }

// bucketOf returns the index of a key's bucket, from 0 to buckets-1.
func bucketOf(k Key) int { return bucketOfRange(k.Position()) }

// bucketOfRange returns the index of the bucket in which a range lies: the bucketBits after its leading 1.
func bucketOfRange(keyRange uint32) int {
	bitsBelowBucket := bits.Len32(keyRange) - 1 - bucketBits
	return int(keyRange>>bitsBelowBucket) % buckets
}

func isInRange(position, keyRange uint32) bool {
	return position>>bits.LeadingZeros32(keyRange) == keyRange
}

// hash returns what an entry contributes to the sums: all of it to the root, and its low half to the ranges.
func (v Version) hash() xxh3.Uint128 {
	var both [len(v.Key) + len(v.Digest)]byte
	copy(both[:], v.Key[:])
	copy(both[len(v.Key):], v.Digest[:])
	return xxh3.Hash128(both[:])
}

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

// A rangeReader reads ranges of a store, for one request. It keeps a copy of
// the last bucket that it read, since the ranges of a bucket come together.
type rangeReader struct {
	store *store
	// bucket is the one that was copied, or -1. Positions has that of each of its versions.
	bucket    int
	versions  []Version
	positions []uint32
}

func newRangeReader(s *store) *rangeReader { return &rangeReader{store: s, bucket: -1} }

func (r *rangeReader) copyBucket(bucket int) {
	r.bucket = bucket
	r.versions = r.versions[:0]
	r.positions = r.positions[:0]

	r.store.readLockFlushed()
	defer r.store.mu.RUnlock()
	for k, stored := range r.store.entries[bucket] {
		r.versions = append(r.versions, Version{k, stored.digest})
		r.positions = append(r.positions, k.Position())
	}
}

// versionsIn returns the keys in a range with their digests, in no order.
func (r *rangeReader) versionsIn(keyRange uint32) iter.Seq[Version] {
	if bucket := bucketOfRange(keyRange); bucket != r.bucket {
		r.copyBucket(bucket)
	}
	return func(yield func(Version) bool) {
		for i, position := range r.positions {
			if isInRange(position, keyRange) && !yield(r.versions[i]) {
				return
			}
		}
	}
}

// sum returns the sum of a range. The store has it for a bucket, and for a smaller range it is worked out.
func (r *rangeReader) sum(keyRange uint32) uint64 {
	if isBucket := keyRange < 2*buckets; isBucket {
		r.store.readLockFlushed()
		defer r.store.mu.RUnlock()
		return r.store.sums[bucketOfRange(keyRange)]
	}

	var sum uint64
	for v := range r.versionsIn(keyRange) {
		sum ^= v.hash().Lo
	}
	return sum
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
				ours.compare(req, branch*fanOut+child, reply)
			}
			reply.Done++
		}
		return nil
	})
}

// compare adds to the reply what the asker needs to know about the range of req.Sums[i].
func (r *rangeReader) compare(req *ListRequest, i int, reply *Reply) {
	keyRange := req.childRange(i)
	if r.sum(keyRange) == req.Sums[i] {
		return
	}

	listedBefore := len(reply.Versions)
	for v := range r.versionsIn(keyRange) {
		reply.Versions = append(reply.Versions, v)
	}

	isCheap := len(reply.Versions)-listedBefore <= fewKeys || len(reply.Versions) <= shortReply
	askerLacksAll := req.Sums[i] == 0
	hasNoChildren := keyRange > lastBranch
	if isCheap || askerLacksAll || hasNoChildren {
		return
	}
	reply.Versions = reply.Versions[:listedBefore]
	reply.Large = append(reply.Large, i)
}
