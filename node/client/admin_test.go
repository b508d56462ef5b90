package client

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"testing"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/backup/backupfile"
)

func TestANodeThatTellsNoLevelIsOfTheFirst(t *testing.T) {
	status, err := newSite(t, succeeds).Status(t.Context())
	check(t, err)
	wantEqual(t, "the level", status.Level, 1)
}

func TestASiteIsReadyIfAnyNodeIs(t *testing.T) {
	unready := sends(http.StatusServiceUnavailable, []byte("leader: there is none"))
	site := newSite(t, down, unready, succeeds, succeeds)
	check(t, site.Ready(t.Context()))
	site.wantVisits(t, "1 /readyz", "2 /readyz")

	wantError(t, newSite(t, down, unready).Ready(t.Context()), api.Unavailable, "is not ready:\nleader: there is none")
}

func smallBackup(t *testing.T) []byte {
	t.Helper()
	var file bytes.Buffer
	check(t, backupfile.Write(&file, func(add func(backupfile.Record) error) error {
		return errors.Join(
			add(backupfile.Record{Kind: backupfile.Catalog, Key: []byte("site"), Value: []byte("entry")}),
			add(backupfile.Record{Kind: backupfile.Sketch, Key: make([]byte, backupfile.SketchKeySize), Value: []byte("bits")}),
		)
	}))
	return file.Bytes()
}

func TestABackupIsWrittenAsTheFirstNodeThatAnswersSendsIt(t *testing.T) {
	file := smallBackup(t)
	var written bytes.Buffer
	check(t, newSite(t, down, fails(api.Unavailable), sends(http.StatusOK, file)).Backup(t.Context(), &written))
	wantEqual(t, "the file", written.Bytes(), file)
}

func TestABackupThatArrivesDamagedFailsAndIsNotFetchedAgain(t *testing.T) {
	file := smallBackup(t)
	breaksOff := func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Length", "1000")
		sends(http.StatusOK, file[:len(file)/2])(w, r)
	}
	for name, first := range map[string]http.HandlerFunc{
		"altered":    sends(http.StatusOK, bytes.Replace(file, []byte("bits"), []byte("bats"), 1)),
		"too short":  sends(http.StatusOK, file[:len(file)-1]),
		"empty":      sends(http.StatusOK, nil),
		"broken off": breaksOff,
	} {
		site := newSite(t, first, sends(http.StatusOK, file))
		if err := site.Backup(t.Context(), io.Discard); err == nil {
			t.Errorf("a backup that is %s passes", name)
		}
		site.wantVisits(t, "0 /v1/backup")
	}
}

type failingWriter struct{ err error }

func (w failingWriter) Write([]byte) (int, error) { return 0, w.err }

func TestABackupThatCannotBeWrittenFailsWithTheWritersError(t *testing.T) {
	errFull := errors.New("the disk is full")
	err := newSite(t, sends(http.StatusOK, smallBackup(t))).Backup(t.Context(), failingWriter{errFull})
	if !errors.Is(err, errFull) {
		t.Errorf("got %v, want %v", err, errFull)
	}
}
