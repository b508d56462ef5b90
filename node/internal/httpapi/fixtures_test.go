package httpapi

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/admin"
	"github.com/hllmesh/hllmesh/node/internal/peering"
	"github.com/hllmesh/hllmesh/node/internal/route"
	"github.com/hllmesh/hllmesh/node/internal/rpc"
	"github.com/hllmesh/hllmesh/node/internal/sitetest"
	"github.com/hllmesh/hllmesh/node/internal/web"
)

// A testAPI is the API of a site of one node. It lets one heavy query run at a time.
type testAPI struct {
	*Handler
	t        *testing.T
	site     *sitetest.Site
	majority *sitetest.Majority
	log      *bytes.Buffer
}

func newTestAPI(t *testing.T) testAPI {
	site := sitetest.New(t, sitetest.Options{})
	a := testAPI{t: t, site: site, majority: &sitetest.Majority{Catalog: site.Catalog}, log: new(bytes.Buffer)}
	cluster := admin.NewCluster(admin.ClusterConfig{
		NodeID:    site.NodeID,
		Memory:    site.Loader.Memory,
		MaxMemory: 1 << 30,
		Catalog:   site.Catalog,
		Replica:   site.Replica,
		Raft:      site.Raft,
		Monitor:   alone{},
		Members:   alone{},
		Disk:      site.Store,
		Identity:  func() string { return "identity" },
		Trends:    site.Timeline.Trends,
	})
	a.Handler = New(Config{
		Gate:     access.NewGate(a.majority, func() bool { return false }, ""),
		Tokens:   access.NewTokens(site.Catalog, ""),
		Reader:   site.Reader,
		Writer:   site.Writer,
		Sets:     site.Sets,
		Timeline: site.Timeline,
		Peering:  peering.New(peering.Config{Catalog: site.Catalog, Keyring: site.Keyring, Members: alone{}}),
		Cluster:  cluster,
		Rotation: admin.NewRotation(site.Catalog, site.Keyring, site.Loader, site.Replica),
		Backups:  admin.NewBackups(site.Catalog, site.Replica),
		Limits:   web.Limits{Requests: web.NewLimit(4, "requests"), Heavy: web.NewLimit(1, "heavy queries")},
		Console:  http.HandlerFunc(echo),
		Logger:   slog.New(slog.NewTextHandler(a.log, nil)),
	})
	t.Cleanup(a.Close)
	return a
}

// echo stands in for the console.
func echo(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	fmt.Fprintf(w, "the console has %s, %q and %v", r.URL.Path, body, err)
}

// alone is the monitor and the gossip of a node that knows of no other.
type alone struct{ admin.Monitor }

func (alone) Answer(*rpc.Hello) *rpc.Greeting       { return &rpc.Greeting{Level: consensus.HighestLevel()} }
func (alone) Health() map[string]consensus.Health   { return nil }
func (alone) Diverged() bool                        { return false }
func (alone) Alive() []string                       { return nil }
func (alone) Address(string) (netip.AddrPort, bool) { return netip.AddrPort{}, false }

// authorization makes an access token that is named for its role, and returns the header that presents it.
func (a testAPI) authorization(role api.Role, pattern string) string {
	a.t.Helper()
	secret, err := a.Tokens.Create(a.t.Context(), access.Node, api.AccessToken{Name: string(role), Role: role, Pattern: pattern, Seeds: true})
	sitetest.Check(a.t, err)
	return "Authorization: Bearer " + secret.Token
}

// addTestRoute serves GET /v1/test by the given operation.
func addTestRoute[Result any](a testAPI, operation func(access.Caller) (*Result, error)) {
	rt := route.Route[api.Empty, Result]{Info: route.Info{Path: "/v1/test", Role: api.Reader, Traits: route.Get}}
	handle(a.Handler, rt, func(_ context.Context, caller access.Caller, _ api.Empty) (*Result, error) {
		return operation(caller)
	})
}

// request makes one from "METHOD target body", where the body may be missing, and from headers as "Name: value".
func (a testAPI) request(line string, headers ...string) *http.Request {
	method, rest, _ := strings.Cut(line, " ")
	target, body, _ := strings.Cut(rest, " ")
	r := httptest.NewRequestWithContext(a.t.Context(), method, target, strings.NewReader(body))
	r.Host = "localhost"
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Set(name, value)
	}
	return r
}

func (a testAPI) send(r *http.Request) reply {
	recorder := httptest.NewRecorder()
	a.ServeHTTP(recorder, r)
	return reply{ResponseRecorder: recorder, t: a.t, request: r.Method + " " + r.URL.String()}
}

func (a testAPI) ask(line string, headers ...string) reply {
	return a.send(a.request(line, headers...))
}

// askWithoutWaiting sends a request that is given up already, and so fails where it would have to wait for room.
func (a testAPI) askWithoutWaiting(line string) reply {
	ctx, cancel := context.WithCancel(a.t.Context())
	cancel()
	return a.send(a.request(line).WithContext(ctx))
}

type reply struct {
	*httptest.ResponseRecorder
	t       *testing.T
	request string
}

// has checks the status, and that the body has each phrase.
func (r reply) has(status int, phrases ...string) reply {
	r.t.Helper()
	if r.Code != status {
		r.t.Errorf("%s has the status %d, want %d: %.500s", r.request, r.Code, status, r.Body)
	}
	for _, phrase := range phrases {
		if !strings.Contains(r.Body.String(), phrase) {
			r.t.Errorf("%s lacks %q: %.500s", r.request, phrase, r.Body)
		}
	}
	return r
}

func (r reply) hasHeader(name, want string) {
	r.t.Helper()
	if got := r.Header().Get(name); got != want {
		r.t.Errorf("%s has %s: %q, want %q", r.request, name, got, want)
	}
}

// fails checks that the reply is an error of a code, with its status, whose message has the cause.
func (r reply) fails(code api.Code, cause string) reply {
	r.t.Helper()
	got := decode[api.Failure](r.has(web.StatusOf(code))).Error
	if got.Code != code || !strings.Contains(got.Message, cause) {
		r.t.Errorf("%s fails as %q with %q, want %q with %q", r.request, got.Code, got.Message, code, cause)
	}
	return r
}

func decode[Result any](r reply) Result {
	r.t.Helper()
	var result Result
	if err := json.Unmarshal(r.Body.Bytes(), &result); err != nil {
		r.t.Fatalf("%s: %v: %.500s", r.request, err, r.Body)
	}
	return result
}
