package admin

import (
	"bytes"
	"errors"
	"testing"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/backup"
	"github.com/hllmesh/hllmesh/node/internal/failure"
	"github.com/hllmesh/hllmesh/node/internal/sitetest"
	"github.com/hllmesh/hllmesh/node/internal/sketches"
)

// siteWithASnapshot has the set "a", and a snapshot of it in one blob.
func siteWithASnapshot(t *testing.T) (*sitetest.Site, *Backups) {
	t.Helper()
	site := sitetest.New(t, sitetest.Options{})
	site.Add(t, "a", api.Shape{P: 12}, "x", "y")
	_, err := site.Timeline.TakeSnapshot(t.Context(), access.Node, api.SnapshotRequest{Set: "a", Tag: "first"})
	sitetest.Check(t, err)
	return site, NewBackups(site.Catalog, site.Replica)
}

func encoded(entries []gossip.Entry) map[gossip.Key][]byte {
	data := make(map[gossip.Key][]byte)
	for _, entry := range entries {
		data[entry.Key] = entry.Sketch.Encode()
	}
	return data
}

func recordsByKey(records []consensus.Record) map[string][]byte {
	values := make(map[string][]byte)
	for _, record := range records {
		values[record.Key] = record.Value
	}
	return values
}

func TestABackupHoldsTheSiteAsItWasWhenItWasTaken(t *testing.T) {
	t.Parallel()
	site, backups := siteWithASnapshot(t)
	site.Add(t, "counted", api.Shape{CountMinWidth: 20, CountMinDepth: 2}, "x")
	wantCatalog := recordsByKey(site.Catalog.Records())
	wantSketches := encoded(site.Replica.All())
	taken, err := backups.Take(t.Context(), access.Node, api.Empty{})
	sitetest.Check(t, err)

	site.Add(t, "a", api.Shape{}, "later")
	site.Add(t, "counted", api.Shape{}, "later")
	site.Add(t, "later", api.Shape{}, "x")
	var file bytes.Buffer
	sitetest.Check(t, taken.Write(&file))

	gotSketches := make(map[gossip.Key][]byte)
	keep := func(record gossip.Record) error {
		gotSketches[record.Key] = bytes.Clone(record.Data)
		return nil
	}
	var records []consensus.Record
	for record, err := range backup.Records(&file, keep) {
		sitetest.Check(t, err)
		records = append(records, record)
	}
	sitetest.WantEqual(t, "the catalog", recordsByKey(records), wantCatalog)
	sitetest.WantEqual(t, "the sketches", gotSketches, wantSketches)
}

func TestTheBlobOfASnapshotThatCameLateIsFetched(t *testing.T) {
	t.Parallel()
	site, backups := siteWithASnapshot(t)
	blobs := site.Catalog.Export().Blobs()
	sitetest.WantEqual(t, "missing from all sketches", missingBlobs(blobs, site.Replica.All()), nil)

	late, err := backups.fetch(t.Context(), missingBlobs(blobs, nil), nil)
	sitetest.Check(t, err)
	sitetest.WantEqual(t, "the number fetched", len(late), 1)
	sitetest.WantEqual(t, "missing afterwards", missingBlobs(blobs, late), nil)
}

func TestASetThatIsFoldedWhileItIsFetchedStartsTheBackupAgain(t *testing.T) {
	t.Parallel()
	site, backups := siteWithASnapshot(t)
	set, _ := site.Catalog.Set("a")
	exported := map[uint64]consensus.Set{set.ID: set}
	entries, err := backups.fetch(t.Context(), sketches.AllKeys(set), exported)
	sitetest.Check(t, err)
	sitetest.WantEqual(t, "the number of sketches", len(entries), 1)

	sitetest.Check(t, site.Sets.Fold(t.Context(), access.Node, api.FoldRequest{Name: "a", P: 10}))
	_, err = backups.fetch(t.Context(), sketches.AllKeys(set), exported)
	if !errors.Is(err, failure.ErrStale) {
		t.Errorf("got %v, want %v", err, failure.ErrStale)
	}
}
