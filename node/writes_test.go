package node

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/route"
)

// addOnce adds one token to the set "hits", always under the same key, as a client does that repeats a request.
func addOnce(t *testing.T, n testNode, isRepeat bool) {
	t.Helper()
	body := strings.NewReader(`{"sets": {"hits": ["a"]}}`)
	request := must(http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+n.node.Addr()+route.Add.Path, body))
	request.Close = true
	request.Header.Set(route.RequestHeader, "the one request")
	if isRepeat {
		request.Header.Set(route.RepeatHeader, "true")
	}
	response, err := http.DefaultClient.Do(request)
	check(err)
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		t.Fatal(response.Status)
	}
}

func TestARepeatAfterATickCountsOnce(t *testing.T) {
	t.Parallel()
	n := start(t, Config{})
	n.add(t, "hits", nil, api.Shape{Keep: 3, CountMinWidth: 20, CountMinDepth: 2})
	addOnce(t, n, false)
	must(n.Tick(t.Context(), api.Named{Name: "hits"}))
	addOnce(t, n, true)

	counts := must(n.Frequency(t.Context(), api.FrequencyRequest{TokensRequest: api.TokensRequest{Set: "hits"}}))
	if counts.Total != 1 {
		t.Errorf("the token is counted %d times", counts.Total)
	}
}

func TestAWriteThatIsRefusedMakesNoSet(t *testing.T) {
	t.Parallel()
	n := start(t, Config{})
	n.add(t, "window", []string{"a"}, api.Shape{Keep: 3})
	_, err := n.Add(t.Context(), api.AddRequest{Sets: map[string][]string{"fresh": {"a"}}, Remove: map[string][]string{"window": {"a"}}})
	wantCode(t, err, api.Invalid)
	if list := must(n.List(t.Context(), api.ListRequest{})); list.Total != 1 {
		t.Errorf("the sets are %v", list.Sets)
	}
}

func TestARepeatedSnapshotReportsTheFirst(t *testing.T) {
	n := start(t, Config{})
	n.add(t, "set", numbered("", 0, 10), api.Shape{})
	request := api.SnapshotRequest{Set: "set", Tag: "june"}
	first := must(n.Snapshot(t.Context(), request))

	// Times are in milliseconds, so repeat until one would differ.
	for isLater := false; !isLater; {
		isLater = time.Since(first.Time) > time.Millisecond
		if again := must(n.Snapshot(t.Context(), request)); !again.Time.Equal(first.Time) {
			t.Fatalf("the repeat has the time %v, want %v", again.Time, first.Time)
		}
	}
}
