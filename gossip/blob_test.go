package gossip

import (
	"crypto/sha256"
	"errors"
	"testing"

	"github.com/hllmesh/hllmesh/hllset"
)

func blobEntry(content string) Entry {
	sum := sha256.Sum256([]byte(content))
	return Entry{BlobKey([24]byte(sum[:])), Bytes(content)}
}

// wantBlob checks what a replica holds under a key. An empty text stands for nothing.
func wantBlob(t *testing.T, r *Replica, k Key, want string) {
	t.Helper()
	got, _ := must(r.Get(k)).(Bytes)
	if string(got) != want {
		t.Errorf("the blob is %q, want %q", got, want)
	}
}

// Keys are stored, so their layout must never change.
func TestABlobKeyIsItsIDAroundTheKind(t *testing.T) {
	id := [24]byte([]byte("abcdefghijklmnopqrstuvwx"))

	k := BlobKey(id)

	if want := "abcdefghijklmnopqrst\x04uvwx"; string(k[:]) != want {
		t.Errorf("the key is %q, want %q", k[:], want)
	}
	if k.Kind() != Blob || k.BlobID() != id {
		t.Errorf("the key has the kind %d and the id %q", k.Kind(), k.BlobID())
	}
}

func TestABlobThatDoesNotMatchItsKeyIsRefused(t *testing.T) {
	r := newTestSite().open(t, "a")
	key := blobEntry("content").Key

	for _, data := range []string{"contenT", "conten", ""} {
		_, err := r.ServePush(t.Context(), &PushRequest{Records: []Record{{key, []byte(data)}}})
		if err == nil {
			t.Errorf("%q was accepted", data)
		}
		wantBlob(t, r, key, "")
	}
}

// The disk lends a record's data only while it is being visited.
func TestADecodedBlobHasItsOwnMemory(t *testing.T) {
	record := Record{blobEntry("content").Key, []byte("content")}

	blob := must(record.Decode()).Sketch
	clear(record.Data)

	if got := string(blob.Encode()); got != "content" {
		t.Errorf("the blob has become %q", got)
	}
}

func TestABlobTravelsByQuorumWriteReadAndRepair(t *testing.T) {
	site := newTestSite()
	a, b := site.open(t, "a"), site.open(t, "b")

	// With c down, every majority is a and b.
	written := blobEntry("written")
	if err := a.WriteQuorum(t.Context(), []Entry{written}); err != nil {
		t.Fatal(err)
	}
	wantBlob(t, b, written.Key, "written")

	read, repaired := blobEntry("read"), blobEntry("repaired")
	storeAt(a, read)
	storeAt(a, repaired)
	if err := b.Refresh(t.Context(), []Key{read.Key}); err != nil {
		t.Fatal(err)
	}
	wantBlob(t, b, read.Key, "read")
	wantBlob(t, b, repaired.Key, "")

	if err := b.PullFrom(t.Context(), "a"); err != nil {
		t.Fatal(err)
	}
	wantBlob(t, b, repaired.Key, "repaired")
	if a.Root() != b.Root() {
		t.Error("the roots differ after the repair")
	}
}

func TestABlobIsStoredOnceAndSurvivesARestart(t *testing.T) {
	site, disk := newTestSite(), newTestDisk()
	r := openOn(t, site, disk)
	blob := blobEntry("content")

	storeAt(r, blob)
	storeAt(r, blob)
	if len(disk.log) != 1 || r.Memory() != entryOverhead+int64(len("content")) {
		t.Errorf("the blob takes %d records and %d bytes", len(disk.log), r.Memory())
	}

	// After a crash it comes from the log, and after a clean stop from the checkpoint.
	wantBlob(t, openOn(t, site, disk.afterCrash()), blob.Key, "content")
	r.Close()
	if len(disk.log) != 0 {
		t.Errorf("%d records are still in the log", len(disk.log))
	}
	wantBlob(t, openOn(t, site, disk), blob.Key, "content")
}

// A blobCatalog has either every blob or none.
type blobCatalog struct {
	*testSite
	hasBlobs bool
}

func (c *blobCatalog) Params(Key) (hllset.Params, bool) { return hllset.Params{}, c.hasBlobs }

// Unlike the key of a set, that of a blob returns when the same bytes are stored again.
func TestADroppedBlobMayComeBack(t *testing.T) {
	catalog := &blobCatalog{testSite: newTestSite(), hasBlobs: true}
	disk := newTestDisk()
	r := openOn(t, catalog, disk)
	blob := blobEntry("content")
	storeAt(r, blob)

	catalog.hasBlobs = false
	if err := r.Review([]Key{blob.Key}); err != nil {
		t.Fatal(err)
	}
	if _, err := r.Get(blob.Key); !errors.Is(err, ErrStale) {
		t.Errorf("got %v, want %v", err, ErrStale)
	}
	if r.Memory() != 0 || r.Root() != (Digest{}) {
		t.Errorf("%d bytes and the root %x are left", r.Memory(), r.Root())
	}

	catalog.hasBlobs = true
	storeAt(r, blob)
	r.Close()
	wantBlob(t, openOn(t, catalog, disk), blob.Key, "content")
}
