package consensus

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/btree"
	"github.com/hashicorp/raft"
	"github.com/vmihailenco/msgpack/v5"
	"pgregory.net/rapid"
)

// requireSameCatalog compares the records, the version, and the indexes that are kept beside the records.
func requireSameCatalog(t *rapid.T, got, want *Catalog) {
	t.Helper()
	requireSameRecords(t, byKey(got.Records()), byKey(want.Records()))
	if got.Version() != want.Version() {
		t.Fatalf("the version is %v, want %v", got.Version(), want.Version())
	}
	wantIndexes := indexesOf(want.s)
	for name, index := range indexesOf(got.s) {
		if !reflect.DeepEqual(index, wantIndexes[name]) {
			t.Fatalf("%s: got %v, want %v", name, index, wantIndexes[name])
		}
	}
}

func indexesOf(s *state) map[string]any {
	return map[string]any{
		"sets by hash":      encodeNumbered(s.sets.byHash),
		"sets by id":        encodeNumbered(s.sets.byID),
		"evolving sets":     encodeNumbered(s.sets.evolving),
		"sets by deadline":  encodeRows(s.sets.byDeadline),
		"number of sets":    s.sets.count,
		"shapes":            slices.Sorted(maps.Keys(s.sets.shapes)),
		"tokens by hash":    s.tokensByHash,
		"requests by id":    s.applied,
		"uses of blobs":     s.blobUses,
		"bytes of blobs":    s.blobBytes,
		"bytes of releases": s.releaseBytes,
		"totals":            s.totals,
	}
}

func encodeNumbered(index *btree.BTreeG[numberedRow]) (encoded []string) {
	index.Ascend(func(item numberedRow) bool {
		set, _ := item.row.set()
		encoded = append(encoded, fmt.Sprint(item.number, string(mustEncode(&set))))
		return true
	})
	return encoded
}

func encodeRows(index *btree.BTreeG[*setRow]) (encoded []string) {
	index.Ascend(func(row *setRow) bool {
		set, _ := row.set()
		encoded = append(encoded, string(mustEncode(&set)))
		return true
	})
	return encoded
}

func requireSameRecords(t *rapid.T, got, want map[string]string) {
	t.Helper()
	keys := slices.AppendSeq(slices.Sorted(maps.Keys(got)), maps.Keys(want))
	for _, key := range keys {
		if got[key] != want[key] {
			t.Fatalf("the record %s is %q, want %q", key, got[key], want[key])
		}
	}
}

func requireSameAnswers(t *rapid.T, got, want []any) {
	t.Helper()
	for i := range want {
		if formatAnswer(got[i]) != formatAnswer(want[i]) {
			t.Fatalf("answer %d is %q, want %q", i, formatAnswer(got[i]), formatAnswer(want[i]))
		}
	}
}

// Each node cuts the log into batches of its own, by how fast the entries reach it.
func TestBatchesOfAnySizeGiveTheSameCatalog(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		log := drawLog(t)
		for _, size := range []int{len(log.entries), rapid.IntRange(2, 20).Draw(t, "size")} {
			storage := new(testStorage)
			catalog := must(LoadCatalog(storage))
			catalog.maxSavedSets = rapid.IntRange(0, 5).Draw(t, "sets saved as one change")
			var answers []any
			for batch := range slices.Chunk(log.entries, size) {
				answers = append(answers, fsm{catalog}.ApplyBatch(batch)...)
			}

			requireSameAnswers(t, answers, log.answers)
			requireSameCatalog(t, catalog, log.catalog)
			requireSameCatalog(t, must(LoadCatalog(storage)), log.catalog)
		}
	})
}

func TestARestartGivesTheSameCatalog(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		log := drawLog(t)
		cut := rapid.IntRange(0, len(log.entries)).Draw(t, "entries before the restart")
		storage := new(testStorage)
		before := must(LoadCatalog(storage))
		for _, entry := range log.entries[:cut] {
			fsm{before}.Apply(entry)
		}

		after := must(LoadCatalog(storage))
		requireSameCatalog(t, after, before)

		// Raft does not know how far the catalog had come, and starts from the beginning.
		answers := fsm{after}.ApplyBatch(log.entries)
		requireSameAnswers(t, answers[cut:], log.answers[cut:])
		requireSameCatalog(t, after, log.catalog)
	})
}

// A snapshotFile is a snapshot as release ca19872 encodes and decodes it, all at once.
type snapshotFile struct {
	Version int      `msgpack:"version"`
	Index   uint64   `msgpack:"index"`
	Records []Record `msgpack:"records"`
}

func TestASnapshotHasTheBytesThatOlderReleasesWrite(t *testing.T) {
	c := catalogAfter(t, openingCommands...)
	sink := new(memorySink)
	check(fsmSnapshot{c.Export()}.Persist(sink))

	want := mustEncode(&snapshotFile{Version: 1, Index: c.Version().Index, Records: c.Records()})
	if !bytes.Equal(sink.content.Bytes(), want) {
		t.Errorf("got %q, want %q", sink.content.Bytes(), want)
	}
}

func TestASnapshotThatIsCutShortChangesNothing(t *testing.T) {
	sink := new(memorySink)
	check(fsmSnapshot{catalogAfter(t, openingCommands...).Export()}.Persist(sink))
	c := must(LoadCatalog(new(testStorage)))

	for length := 0; length < sink.content.Len(); length += 7 {
		err := fsm{c}.Restore(io.NopCloser(bytes.NewReader(sink.content.Bytes()[:length])))
		if err == nil || c.Version() != (Version{}) {
			t.Fatalf("%d bytes give the error %v, and the version %v", length, err, c.Version())
		}
	}
}

// A memorySink keeps a snapshot that is written to it.
type memorySink struct {
	raft.SnapshotSink
	content bytes.Buffer
}

func (s *memorySink) Write(data []byte) (int, error) { return s.content.Write(data) }

func (s *memorySink) Close() error { return nil }

func (s *memorySink) open() io.ReadCloser { return io.NopCloser(bytes.NewReader(s.content.Bytes())) }

func TestASnapshotAndTheRestOfTheLogGiveTheSameCatalog(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		log := drawLog(t)
		cut := rapid.IntRange(1, len(log.entries)).Draw(t, "entries in the snapshot")
		leader := must(LoadCatalog(new(testStorage)))
		fsm{leader}.ApplyBatch(log.entries[:cut])
		taken := must(fsm{leader}.Snapshot())
		versionTaken := leader.Version()

		// Raft writes a snapshot while later entries are applied, which must not show in it.
		fsm{leader}.ApplyBatch(log.entries[cut:])
		sink := new(memorySink)
		check(taken.Persist(sink))

		// The follower may have records that the snapshot no longer has.
		storage := new(testStorage)
		follower := must(LoadCatalog(storage))
		behind := rapid.IntRange(1, cut).Draw(t, "entries that the follower lacks")
		fsm{follower}.ApplyBatch(log.entries[:cut-behind])
		check(fsm{follower}.Restore(sink.open()))
		if follower.Version() != versionTaken {
			t.Fatalf("the snapshot gives version %v, and was taken at %v", follower.Version(), versionTaken)
		}

		answers := fsm{follower}.ApplyBatch(log.entries[cut:])
		requireSameAnswers(t, answers, log.answers[cut:])
		requireSameCatalog(t, follower, log.catalog)
		requireSameCatalog(t, must(LoadCatalog(storage)), log.catalog)

		// At a restart Raft restores its latest snapshot, which must not take the catalog back.
		check(fsm{follower}.Restore(sink.open()))
		requireSameCatalog(t, follower, log.catalog)
	})
}

func TestARefusedCommandChangesOnlyTheRecordOfRequests(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		log := drawLog(t)
		catalog := must(LoadCatalog(new(testStorage)))
		for i, entry := range log.entries {
			if log.answers[i] == nil {
				fsm{catalog}.Apply(entry)
				continue
			}
			if _, refused := log.answers[i].(*Refusal); !refused {
				t.Fatalf("entry %d stops the node: %v", i, log.answers[i])
			}

			before := recordsBesideRequests(catalog)
			fsm{catalog}.Apply(entry)
			requireSameRecords(t, recordsBesideRequests(catalog), before)
		}
	})
}

// recordsBesideRequests encodes the rows in memory anew, so it also shows one that was modified in place.
func recordsBesideRequests(catalog *Catalog) map[string]string {
	records := byKey(catalog.Records())
	maps.DeleteFunc(records, func(key, _ string) bool { return strings.HasPrefix(key, "request/") })

	site := catalog.Site()
	site.Requests = 0
	records["site/this"] = string(must(msgpack.Marshal(site)))
	return records
}
