package consensus

// A blob is one encoded fingerprint of a snapshot. It is named by its digest, so equal ones are
// stored once, and it is removed when no snapshot or stage refers to it. Its key tells where it is:
//
//   - An inline blob is in the catalog, under its whole SHA-256 in hex. It came within
//     the command that took the snapshot, which is the only way at the first level.
//   - An external blob is stored as sketches are, and the catalog has only its size,
//     under the hex of its shorter [BlobID]. It came by way of a [Stage].

import (
	"crypto/sha256"
	"encoding/hex"
)

// A BlobID names bytes that never change, by the start of their SHA-256.
type BlobID [24]byte

// A Blob describes bytes that are stored outside the catalog.
type Blob struct {
	ID   BlobID `msgpack:"id"`
	Size int    `msgpack:"size"`
}

// BlobOf returns the id and the size of some bytes.
func BlobOf(data []byte) Blob {
	sum := sha256.Sum256(data)
	return Blob{BlobID(sum[:]), len(data)}
}

// key returns the key of an external blob.
func (id BlobID) key() string { return hex.EncodeToString(id[:]) }

// blobIDOf returns the id of an external blob, given its key.
func blobIDOf(key string) (id BlobID) {
	_, _ = hex.Decode(id[:], []byte(key)) // BlobID.key has made it, so it is valid.
	return id
}

// isExternalBlob tells the key of an external blob from that of an inline one, by its length.
func isExternalBlob(key string) bool { return len(key) == hex.EncodedLen(len(BlobID{})) }

// HasBlob reports whether a snapshot or a [Stage] refers to a blob outside the catalog.
func (c *Catalog) HasBlob(id BlobID) bool {
	return c.current().blobSizes.has(id.key())
}

// countUses adds change to the number of references to each blob.
func (s *state) countUses(blobs []string, change int) {
	for _, key := range blobs {
		s.blobUses[key] += change
		if s.blobUses[key] == 0 {
			delete(s.blobUses, key)
		}
	}
}

// removeUnused removes those of some blobs that nothing uses any more.
func (s *state) removeUnused(blobs []string) {
	for _, key := range blobs {
		if s.blobUses[key] > 0 {
			continue
		}
		if isExternalBlob(key) {
			s.blobSizes.remove(key)
			s.unusedBlobs = append(s.unusedBlobs, blobIDOf(key))
		} else {
			s.blobs.remove(key)
		}
	}
}

// externalBlobs returns the ids of all external blobs.
func (c *content) externalBlobs() []BlobID {
	var ids []BlobID
	for key := range c.blobSizes.all() {
		ids = append(ids, blobIDOf(key))
	}
	return ids
}

func inlineBlobKey(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}
