package httpapi

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/failure"
	"github.com/hllmesh/hllmesh/node/internal/route"
	"github.com/hllmesh/hllmesh/node/internal/sitetest"
)

var errNoMajority = api.Errorf(api.Unavailable, "no majority")

// A watchedBody is an empty body that calls a function when it is read.
type watchedBody func()

func (onRead watchedBody) Read([]byte) (int, error) {
	onRead()
	return 0, io.EOF
}

func (watchedBody) Close() error { return nil }

func TestOnlyABearerTokenIsTaken(t *testing.T) {
	t.Parallel()
	a := newTestAPI(t)
	secret := strings.TrimPrefix(a.authorization(api.Admin, ""), "Authorization: Bearer ")
	a.ask("GET /v1/sets", "Authorization: bearer  "+secret+" ").has(http.StatusOK)
	a.ask("GET /v1/sets", "Authorization: Basic "+secret).fails(api.Unauthorized, "needs an access token")
	a.ask("GET /v1/sets", "Authorization: "+secret).fails(api.Unauthorized, "needs an access token")
}

func TestOnlyASiteWithTokensAnswersUnderAnyName(t *testing.T) {
	t.Parallel()
	a := newTestAPI(t)
	r := a.request("GET /v1/sets")
	r.Host = "sketches.example"
	a.send(r).fails(api.Forbidden, "only to localhost")
	a.ask("GET /v1/sets", "Origin: https://other.example").fails(api.Forbidden, "other web pages")

	r = a.request("GET /v1/sets", a.authorization(api.Admin, ""))
	r.Host = "sketches.example"
	a.send(r).has(http.StatusOK)
}

func TestTheBodyOfAStrangerIsNotRead(t *testing.T) {
	t.Parallel()
	a := newTestAPI(t)
	a.authorization(api.Admin, "")
	r := a.request("POST /v1/add")
	r.Body = watchedBody(func() { t.Error("the body was read") })
	a.send(r).fails(api.Unauthorized, "needs an access token")
}

func TestATokenThatIsRevokedWhileTheBodyArrivesIsRefused(t *testing.T) {
	t.Parallel()
	a := newTestAPI(t)
	a.authorization(api.Admin, "")
	r := a.request("POST /v1/add", a.authorization(api.Writer, ""))
	r.Body = watchedBody(func() {
		a.site.Propose(t, consensus.Command{Revoke: &consensus.RevokeToken{Name: string(api.Writer)}})
	})
	a.send(r).fails(api.Unauthorized, "revoked")
}

func TestWithoutAMajorityOnlyLocalRequestsAndTheStatusAreAnswered(t *testing.T) {
	t.Parallel()
	a := newTestAPI(t)
	a.site.Add(t, "a", api.Shape{}, "x")
	a.majority.BarrierErr = errNoMajority
	a.majority.ConfirmErr = errNoMajority

	a.ask("GET /v1/sets").fails(api.Unavailable, "no majority")
	a.ask(`POST /v1/add {"sets":{"a":["y"]}}`).fails(api.Unavailable, "nothing was written")
	a.ask("GET /v1/sets?read=local").has(http.StatusOK, `"a"`)
	a.ask(`POST /v1/add {"sets":{"a":["y"]},"ack":"local"}`).has(http.StatusOK)
	a.ask("GET /v1/status").has(http.StatusOK, a.site.NodeID)
	a.ask("GET /v1/jobs").has(http.StatusOK, `{"jobs":[]}`)
}

func TestAnswersAndRefusalsNeedConfirmingButChangesDoNot(t *testing.T) {
	t.Parallel()
	a := newTestAPI(t)
	a.majority.ConfirmErr = errNoMajority
	a.ask("GET /v1/sets").fails(api.Unavailable, "no majority")
	a.ask(`POST /v1/drop {"name":"missing"}`).fails(api.Unavailable, "no majority")
	a.ask(`POST /v1/create {"sets":["a"]}`).has(http.StatusOK)
}

func TestARequestWaitsForRoomAndGivesItBack(t *testing.T) {
	t.Parallel()
	a := newTestAPI(t)
	for range 5 {
		a.askWithoutWaiting("POST /v1/venn").fails(api.Invalid, "expression")
	}

	sitetest.Check(t, a.Limits.Heavy.Acquire(t.Context(), 1))
	a.askWithoutWaiting("POST /v1/venn").fails(api.Unavailable, "busy with other heavy queries")
	a.askWithoutWaiting("GET /v1/jobs").has(http.StatusOK)

	sitetest.Check(t, a.Limits.Requests.Acquire(t.Context(), 4))
	a.askWithoutWaiting("GET /v1/jobs").fails(api.Unavailable, "busy with other requests")
	a.askWithoutWaiting("GET /healthz").has(http.StatusOK)
}

func TestTheHeadersOfARepeatReachTheOperation(t *testing.T) {
	t.Parallel()
	a := newTestAPI(t)
	addTestRoute(a, func(caller access.Caller) (*access.Repeat, error) { return &caller.Repeat, nil })
	repeat := func(headers ...string) access.Repeat {
		return decode[access.Repeat](a.ask("GET /v1/test", headers...))
	}

	id := repeat("Idempotency-Key: one").ID
	if other := repeat("Idempotency-Key: two").ID; id == 0 || other == id {
		t.Errorf("two keys have the ids %d and %d", id, other)
	}
	for _, c := range []struct {
		headers []string
		want    access.Repeat
	}{
		{[]string{"Hllmesh-Sent-Before: 1"}, access.Repeat{}},
		{[]string{"Idempotency-Key: one", "Hllmesh-Sent-Before: 1"}, access.Repeat{ID: id, SentHere: true}},
		{[]string{"Idempotency-Key: one", "Hllmesh-Sent-Elsewhere: 1"}, access.Repeat{ID: id, SentElsewhere: true}},
	} {
		if got := repeat(c.headers...); got != c.want {
			t.Errorf("%q give %+v, want %+v", c.headers, got, c.want)
		}
	}
}

func TestAnErrorOfNoKnownKindIsTheFaultOfAQueryButNotOfAChange(t *testing.T) {
	t.Parallel()
	a := newTestAPI(t)
	odd := errors.New("odd token hunter2")
	addTestRoute(a, func(access.Caller) (*api.Empty, error) { return nil, odd })
	a.ask("GET /v1/test").fails(api.Invalid, odd.Error())
	if a.log.Len() > 0 {
		t.Errorf("a bad request is logged: %s", a.log)
	}

	change := route.Route[api.Empty, api.Empty]{Info: route.Info{Path: "/v1/change", Role: api.Writer}}
	handleAction(a.Handler, change, func(context.Context, access.Caller, api.Empty) error { return odd })
	a.ask("POST /v1/change").fails(api.Internal, "its outcome is unknown")
	if log := a.log.String(); !strings.Contains(log, "a request failed") || strings.Contains(log, "hunter2") {
		t.Errorf("the log must tell of the failure, and not quote it: %q", log)
	}
}

func TestAFailureOfTheNodeIsLoggedWithItsCause(t *testing.T) {
	t.Parallel()
	a := newTestAPI(t)
	addTestRoute(a, func(access.Caller) (*api.Empty, error) { return nil, failure.BlameNode(errors.New("bad disk")) })
	a.ask("GET /v1/test").fails(api.Internal, "bad disk")
	if !strings.Contains(a.log.String(), "bad disk") {
		t.Errorf("the log is %q", a.log)
	}
}

func TestADownloadThatFailsHalfWayBreaksTheConnection(t *testing.T) {
	t.Parallel()
	a := newTestAPI(t)
	download, closings := failingDownload()
	addTestRoute(a, func(access.Caller) (*route.Download, error) { return download, nil })
	defer func() {
		if err, _ := recover().(error); !errors.Is(err, http.ErrAbortHandler) || *closings != 1 {
			t.Errorf("the handler ends with %v, and has closed the download %d times", err, *closings)
		}
	}()
	a.ask("GET /v1/test")
}

func TestADownloadThatIsNeverSentIsClosed(t *testing.T) {
	t.Parallel()
	a := newTestAPI(t)
	download, closings := failingDownload()
	addTestRoute(a, func(access.Caller) (*route.Download, error) {
		return download, api.Errorf(api.Unavailable, "no majority confirms it")
	})
	a.ask("GET /v1/test").fails(api.Unavailable, "no majority")
	if *closings != 1 {
		t.Errorf("it was closed %d times", *closings)
	}
}

func failingDownload() (download *route.Download, closings *int) {
	closings = new(int)
	return &route.Download{
		Write: func(io.Writer) error { return io.ErrUnexpectedEOF },
		Close: func() error {
			*closings++
			return nil
		},
	}, closings
}
