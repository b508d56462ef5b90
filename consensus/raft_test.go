package consensus

import (
	"errors"
	"testing"

	"github.com/hashicorp/raft"
)

type fullLog struct{ raft.LogStore }

var errFull = errors.New("the disk is full")

func (fullLog) StoreLogs([]*raft.Log) error { return errFull }

type noStorage struct{ Storage }

func (noStorage) LoadCatalog() (uint64, []Record, error) { return 0, nil, nil }

func TestOnlyAFailureAfterACutStopsTheNode(t *testing.T) {
	catalog, err := OpenCatalog(noStorage{})
	if err != nil {
		t.Fatal(err)
	}
	log := &watchedLog{LogStore: fullLog{raft.NewInmemStore()}, catalog: catalog}
	if err := log.StoreLogs(nil); !errors.Is(err, errFull) || catalog.Await(t.Context(), 0) != nil {
		t.Fatalf("a plain failure gives %v, and leaves the catalog at %v", err, catalog.Await(t.Context(), 0))
	}
	if err := errors.Join(log.DeleteRange(1, 1), log.StoreLogs(nil)); err == nil || !errors.Is(catalog.Await(t.Context(), 0), errFull) {
		t.Errorf("a failure after a cut gives %v, and the node goes on", err)
	}
}
