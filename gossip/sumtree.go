package gossip

import (
	"math/bits"

	"github.com/zeebo/xxh3"
)

// Two nodes find the keys under which they differ by walking down a tree of sums. This is the
// anti-entropy of DeCandia and others, "Dynamo: Amazon's Highly Available Key-value Store" (SOSP 2007),
// section 4.7. In place of its Merkle tree's hash of hashes, we take
//
//	sum(range) = XOR of hash(key, digest) over the entries in the range
//
// so that a write updates a sum with two XORs. Only the sums of one level, the leaves, are kept. Those
// above follow from them, and those below from the digests that the storage has in the order of positions.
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

	// The buckets are the ranges 1,024 to 2,047. The leaves lie two levels below them.
	bucketBits = 10
	buckets    = 1 << bucketBits
	leafBits   = bucketBits + 2*fanOutBits
	leaves     = 1 << leafBits

	firstPosition = 1 << 31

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
func (k Key) Position() uint32 { return uint32(xxh3.Hash(k[:])) | firstPosition }

// bucketOf returns the index of a key's bucket, from 0 to buckets-1.
func bucketOf(k Key) int { return bucketOfRange(k.Position()) }

// bucketOfRange returns the index of the bucket in which a range lies: the bucketBits after its leading 1.
func bucketOfRange(keyRange uint32) int {
	bitsBelowBucket := bits.Len32(keyRange) - 1 - bucketBits
	return int(keyRange>>bitsBelowBucket) % buckets
}

// positionsOf returns the first and the last position in a range.
func positionsOf(keyRange uint32) (first, last uint32) {
	freeBits := bits.LeadingZeros32(keyRange)
	first = keyRange << freeBits
	return first, first | (1<<freeBits - 1)
}

// leafOf returns the index of the leaf in which a position lies.
func leafOf(position uint32) uint32 { return position >> (31 - leafBits) % leaves }

// A sumTree has the sums over all of a store's keys.
type sumTree struct {
	root   Digest         // the XOR of the hashes of all entries
	leaves [leaves]uint64 // for each leaf, the XOR of the low halves of its entries' hashes
}

// toggle adds a version to the sums, or takes it out: XOR does both. A key that holds nothing is in no sum.
func (t *sumTree) toggle(v Version) {
	if v.Digest == (Digest{}) {
		return
	}
	hash := v.hash()
	t.leaves[leafOf(v.Key.Position())] ^= hash.Lo
	for i, b := range hash.Bytes() {
		t.root[i] ^= b
	}
}

// sum returns the sum of a leaf, or of a larger range.
func (t *sumTree) sum(keyRange uint32) (sum uint64) {
	first, last := positionsOf(keyRange)
	for _, leaf := range t.leaves[leafOf(first) : leafOf(last)+1] {
		sum ^= leaf
	}
	return sum
}

// hash returns what an entry contributes to the sums: all of it to the root, and its low half to the ranges.
func (v Version) hash() xxh3.Uint128 {
	var both [len(v.Key) + len(v.Digest)]byte
	copy(both[:], v.Key[:])
	copy(both[len(v.Key):], v.Digest[:])
	return xxh3.Hash128(both[:])
}
