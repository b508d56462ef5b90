package client

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/hllmesh/hllmesh/node/api"
)

func TestTheReasonOfANodeOutranksOneThatIsDown(t *testing.T) {
	refusal := api.Error{Code: api.Unavailable, Message: "no majority"}
	up := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusServiceUnavailable)
		if err := json.NewEncoder(w).Encode(api.Failure{Error: refusal}); err != nil {
			t.Error(err)
		}
	}))
	defer up.Close()
	down := httptest.NewServer(nil)
	down.Close()

	for _, addresses := range [][]string{{up.URL, down.URL}, {down.URL, up.URL}} {
		c, err := New(Config{Addresses: addresses})
		if err != nil {
			t.Fatal(err)
		}
		_, err = c.Status(t.Context())
		if err == nil || err.Error() != refusal.Error() {
			t.Errorf("with %v: got %v, want %v", addresses, err, &refusal)
		}
		c.Close()
	}
}
