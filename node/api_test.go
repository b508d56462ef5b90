package node

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/client"
)

// request sends "METHOD PATH BODY" with some headers, each as "Name: value".
func (n testNode) request(t *testing.T, line string, headers ...string) (status int, body string) {
	t.Helper()
	parts := append(strings.SplitN(line, " ", 3), "")
	req := must(http.NewRequestWithContext(t.Context(), parts[0], "http://"+n.node.Addr()+parts[1], strings.NewReader(parts[2])))
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if req.Header.Set(name, value); name == "Host" {
			req.Host = value
		}
	}
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	check(err)
	defer resp.Body.Close()
	return resp.StatusCode, string(must(io.ReadAll(resp.Body)))
}

func TestEveryRouteAnswersAsOpenAPIDescribes(t *testing.T) {
	t.Parallel()
	n, peer := start(t, Config{}), start(t, Config{})
	_, text := n.request(t, "GET /v1/openapi.json")
	doc := must(openapi3.NewLoader().LoadFromData([]byte(text)))
	check(doc.Validate(t.Context()))
	for _, schema := range doc.Components.Schemas { // so that a key which is not described fails
		schema.Value.AdditionalProperties.Has = new(false)
	}
	n.add(t, "many", numbered("", 0, 100), api.Shape{})
	_, bundle := n.request(t, "GET /v1/export?pattern=many")
	_, job := n.request(t, "POST /v1/lattice {}", "Prefer: respond-async")
	var started api.Job
	check(json.Unmarshal([]byte(job), &started))
	invitation := must(peer.Invite(t.Context(), api.InviteRequest{Name: "us"}))
	untried := doc.Paths.Map()
	for _, line := range []string{
		`POST /v1/create {"sets":["w"],"keep":3}`, `POST /v1/add {"sets":{"a":["1","2"],"w":["1"]},"countmin_width":100,"countmin_depth":2,"bloom_capacity":10,"bloom_rate":0.1}`,
		"POST /v1/upload?set=b 1\n3", "POST /v1/stream \x01b\x00\x01\x014\x00", "POST /v1/import " + bundle, `POST /v1/union {"into":"c","expressions":["b"]}`,
		`POST /v1/define {"name":"v","expression":"a|b"}`, `POST /v1/snapshots/create {"set":"b","tag":"t"}`, `POST /v1/tick {"name":"w"}`,
		`POST /v1/steer {"set":"w","target":5}`, `POST /v1/expire {"name":"c","ttl_seconds":999}`, `POST /v1/fold {"name":"c","p":10}`,
		"GET /v1/sets?limit=5", "GET /v1/describe", "GET /v1/outline", "GET /v1/history?set=w", "GET /v1/snapshots", "GET /v1/steering?name=w", "GET /v1/export",
		"GET /v1/recipes", "GET /v1/status", "GET /v1/backup", "GET /v1/jobs", "GET /v1/job?wait_millis=9000&id=" + started.ID, `POST /v1/job/cancel {"id":"` + started.ID + `"}`,
		`POST /v1/count {"expressions":["v"]}`, `POST /v1/compare {"a":"a","b":"b"}`, `POST /v1/overlap {"expressions":["a","b"]}`, `POST /v1/venn {"expressions":["a","b"]}`,
		`POST /v1/similar {"set":"a"}`, `POST /v1/lattice {"graph":"containment"}`, `POST /v1/align {"theirs":{"pattern":"*"}}`, "POST /v1/triangulate?set=b&complete=true 1\n2\n3\n4",
		`POST /v1/delta {"old":"a","new":"b"}`, `POST /v1/contains {"set":"a","tokens":["1"]}`, `POST /v1/frequency {"set":"a","tokens":["1"],"inner":"a"}`,
		`POST /v1/seeds/rotate {}`, "GET /v1/seeds", `POST /v1/seeds/abort {}`, `POST /v1/peers/invite {"name":"other"}`,
		`POST /v1/peers/accept {"name":"p","code":"` + invitation.Code + `"}`, `POST /v1/share {"with":"p","pattern":"*","allow":["outline"],"anonymous":true}`,
		`POST /v1/pact {"pattern":"b","with":["p"]}`, `POST /v1/seeds/commit {"force":true}`, `POST /v1/budget {"peer":"p","limit":3}`, "GET /v1/peers", "GET /v1/audit",
		`POST /v1/unpact {"pattern":"b","with":["p"]}`, `POST /v1/unshare {"with":"p","pattern":"*"}`, `POST /v1/peers/move {"name":"p","addresses":["127.0.0.1:1"]}`,
		`POST /v1/peers/remove {"name":"p"}`, `POST /v1/snapshots/drop {"set":"b","tag":"t"}`, `POST /v1/drop {"name":"c"}`, "GET /v1/tokens",
		`POST /v1/nodes/remove {"name":"unknown"}`, `POST /v1/tokens/revoke {"name":"unknown"}`, `POST /v1/tokens/create {"name":"root","role":"admin"}`,
	} {
		parts := append(strings.SplitN(line, " ", 3), "")
		target := must(url.Parse(parts[1]))
		op := doc.Paths.Find(target.Path).GetOperation(parts[0])
		delete(untried, target.Path)
		conforms := func(content openapi3.Content, text string) {
			var value any
			if described := content["application/json"]; described != nil {
				if check(json.Unmarshal([]byte(text), &value)); described.Schema.Value.VisitJSON(value) != nil {
					t.Errorf("%s: %.300v", target, described.Schema.Value.VisitJSON(value))
				}
			}
		}
		for name := range target.Query() {
			if op.Parameters.GetByInAndName("query", name) == nil {
				t.Errorf("%s: %s is not described", target, name)
			}
		}
		if op.RequestBody != nil {
			conforms(op.RequestBody.Value.Content, parts[2])
		}
		switch status, body := n.request(t, line); {
		case status == http.StatusOK:
			conforms(op.Responses.Status(status).Value.Content, body)
		case status == http.StatusNotFound && strings.Contains(line, "unknown"):
			conforms(op.Responses.Default().Value.Content, body)
		default:
			t.Errorf("%s: %d %s", target, status, body)
		}
	}
	for path := range untried {
		t.Errorf("%s was not tried", path)
	}
	for path, item := range doc.Paths.Map() {
		for method := range item.Operations() {
			if status, _ := n.request(t, method+" "+path); status != http.StatusUnauthorized {
				t.Errorf("without an access token, %s answers %d", path, status)
			}
		}
	}
}

func TestBadRequestsAreRefusedWithTheirCause(t *testing.T) {
	t.Parallel()
	n := start(t, Config{MaxMemory: 1 << 20})
	for _, c := range []struct {
		request, header string
		status          int
		cause           string
	}{
		{"GET /v1/sets", "Host: evil.example", 403, "only to localhost"},
		{`POST /v1/drop {"name":"a"}`, "Origin: https://evil.example", 403, "other web pages"},
		{"GET /v1/sets?patern=a", "", 400, "no parameter"},
		{"GET /v1/count", "", 405, "takes POST"},
		{"GET /v1/nothing", "", 404, "no route"},
		{`POST /v1/count {"expression":"a"}`, "", 400, "unknown field"},
		{`POST /v1/count {"expressions":"a"}`, "", 400, "cannot be a JSON string"},
		{`POST /v1/count {} {}`, "", 400, "more after"},
		{"POST /v1/add {\"sets\":{\"a\":[\"\xff\"]}}", "", 400, "not UTF-8"},
		{`POST /v1/add {"sets":{"` + strings.Repeat("n", 2000) + `":["1"]}}`, "", 400, "bytes"},
		{`POST /v1/add {"sets":{"a":["` + strings.Repeat("x", 65<<20) + `"]}}`, "", 413, "at most 64 MiB"},
		{"POST /v1/stream \x01a\x00\x02\x011", "", 400, "cut short"},
		{"POST /v1/upload?set=a&column=id id,n\n1,a\n2,b,c\n", "", 400, "line 3"},
		{"POST /v1/upload?set=a --form", "Content-Type: multipart/form-data; boundary=form", 400, "--data-binary"},
		{`POST /v1/add {"sets":{"a":[["1"]]}}`, "", 400, "a token is"},
		{"POST /v1/import not a bundle", "", 400, "bundle"},
	} {
		if status, body := n.request(t, c.request, cmp.Or(c.header, "Accept: */*")); status != c.status || !strings.Contains(body, c.cause) {
			t.Errorf("%.60q: %d %.300s", c.request, status, body)
		}
	}
	if list := must(n.List(t.Context(), api.ListRequest{})); list.Total != 0 {
		t.Errorf("bad requests made %v", list.Sets)
	}
	var err error
	for i := 0; i < 100 && err == nil; i++ {
		_, err = n.Add(t.Context(), api.AddRequest{Sets: map[string][]string{fmt.Sprint(i): numbered("", 0, 5000)}, Shape: api.Shape{Seeds: 8}})
	}
	wantCode(t, err, api.OverLimit)
	if _, metrics := n.request(t, "GET /metrics"); !strings.Contains(metrics, `hllmesh_requests_total{code="over_limit",route="/v1/add"} 2`) {
		t.Errorf("the metrics lack the refusals:\n%s", metrics)
	}
}

func TestEveryTokenOfARequestCounts(t *testing.T) {
	t.Parallel()
	n := start(t, Config{})
	for _, sets := range []string{`"a":[42,null],"a":["42",4.2e1]`, `"a":[42,null],"a":["42",4.2e1]`, `"a":[42]`} {
		n.request(t, `POST /v1/add {"normalise":"raw","countmin_width":100,"countmin_depth":3,"sets":{`+sets+`}}`, "Idempotency-Key: one")
	}
	if _, body := n.request(t, `POST /v1/frequency {"set":"a","tokens":[42]}`); !strings.Contains(body, `"total":4`) || !strings.Contains(body, `"token":"42","count":4`) {
		t.Errorf("a request, its repeat and another under the same key give %s", body)
	}
}

func TestAFilterGrowsUnderAnyLoad(t *testing.T) {
	t.Parallel()
	n := start(t, Config{})
	for _, load := range [][]string{numbered("", 0, 5000), numbered("", 5000, 40_000)} {
		n.add(t, "a", load, api.Shape{BloomCapacity: 100, BloomRate: 0.01, BloomGrows: true})
	}
	held := func(tokens []string) int {
		results := must(n.Contains(t.Context(), api.TokensRequest{Set: "a", Tokens: tokens})).Results
		return len(slices.DeleteFunc(results, func(m api.Membership) bool { return !m.Contains }))
	}
	if members, others := held(numbered("", 0, 40_000)), held(numbered("other", 0, 10_000)); members != 40_000 || others > 120 {
		t.Errorf("the filter has %d of 40,000 tokens, and %d of 10,000 others", members, others)
	}
}

func TestALostAdminTokenCanBeReplaced(t *testing.T) {
	t.Parallel()
	n := start(t, Config{Token: "the token that will be lost"})
	check(n.stop())
	n = n.restart(t, func(cfg *Config) { cfg.Token = "the token that comes next" })
	_, err := n.List(t.Context(), api.ListRequest{})
	wantCode(t, err, api.Unauthorized)
	check(n.stop())
	n = n.restart(t, func(cfg *Config) { cfg.AddToken = true })
	eventually(t, func() error { return n.RevokeToken(t.Context(), "admin") })
}

func TestTheAPIOverTLS(t *testing.T) {
	t.Parallel()
	donor := httptest.NewTLSServer(nil) // of a certificate for loopback
	donor.Close()
	n, roots := start(t, Config{TLS: &tls.Config{Certificates: donor.TLS.Certificates}}), x509.NewCertPool()
	roots.AddCert(donor.Certificate())
	for config, works := range map[*tls.Config]bool{{RootCAs: roots}: true, {}: false} {
		c := must(client.New(client.Config{Addresses: []string{"https://" + n.node.Addr()}, TLS: config}))
		if _, err := c.Status(t.Context()); (err == nil) != works {
			t.Errorf("trusting the certificate: %v; the error: %v", works, err)
		}
		c.Close()
	}
	if _, err := n.Status(t.Context()); err == nil {
		t.Error("plain HTTP is answered")
	}
}

func TestAJobReportsProgressAndCanBeCancelled(t *testing.T) {
	t.Parallel()
	n, sets := start(t, Config{}), make(map[string][]string)
	for i := range 600 {
		sets[fmt.Sprint(i)] = numbered("", 20*i, 20*i+50+i*i%700)
	}
	must(n.Add(t.Context(), api.AddRequest{Sets: sets}))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := n.Align(api.WithProgress(ctx, func(api.Progress) { cancel() }), api.AlignRequest{Theirs: api.Side{Pattern: "*"}})
	if _, jobs := n.request(t, "GET /v1/jobs"); ctx.Err() == nil || err == nil || !strings.Contains(jobs, `"jobs":[]`) {
		t.Errorf("after %v there are %s", err, jobs)
	}
}

// swallowing passes requests on to a node, and loses so many answers to additions.
func swallowing(t *testing.T, n testNode, answers int64) string {
	proxy, left := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: n.node.Addr()}), new(atomic.Int64)
	proxy.Transport = &http.Transport{DisableKeepAlives: true}
	left.Store(answers)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/v1/add" && left.Add(-1) >= 0 {
			proxy.ServeHTTP(httptest.NewRecorder(), r)
			panic(http.ErrAbortHandler)
		}
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestTheClientFailsOverAndNeverCountsTwice(t *testing.T) {
	t.Parallel()
	nodes := startSite(t, 3)
	add := func(set string, shape api.Shape, addresses ...string) error {
		c := must(client.New(client.Config{Addresses: addresses}))
		defer c.Close()
		_, err := c.Add(t.Context(), api.AddRequest{Sets: map[string][]string{set: {"x"}}, Shape: shape})
		return err
	}
	counted := api.Shape{CountMinWidth: 100, CountMinDepth: 3}
	check(add("plain", api.Shape{}, swallowing(t, nodes[0], 100), nodes[1].node.Addr()))
	check(add("counted", counted, swallowing(t, nodes[0], 1), nodes[1].node.Addr()))
	wantCode(t, add("counted", counted, swallowing(t, nodes[0], 100), nodes[1].node.Addr()), api.OutcomeUnknown)
	check(nodes[0].stop())
	check(add("counted", counted, nodes[0].node.Addr(), nodes[1].node.Addr()))
	if got := must(nodes[2].Frequency(t.Context(), api.FrequencyRequest{TokensRequest: api.TokensRequest{Set: "counted", Tokens: []string{"x"}}})); got.Results[0].Value != 3 {
		t.Errorf("three additions count %d", got.Results[0].Value)
	}
	check(nodes[1].stop())
	wantCode(t, nodes[2].Backup(t.Context(), new(bytes.Buffer)), api.Unavailable)
}
