package node

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/client"
)

// splitRequest reads "METHOD PATH BODY", of which the body may be missing.
func splitRequest(line string) (method, path, body string) {
	method, rest, _ := strings.Cut(line, " ")
	path, body, _ = strings.Cut(rest, " ")
	return method, path, body
}

// request sends "METHOD PATH BODY" with some headers, each as "Name: value".
func (n testNode) request(t *testing.T, line string, headers ...string) (status int, answer string) {
	t.Helper()
	method, path, body := splitRequest(line)
	req := must(http.NewRequestWithContext(t.Context(), method, "http://"+n.node.Addr()+path, strings.NewReader(body)))
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		req.Header.Set(name, value)
		if name == "Host" {
			req.Host = value
		}
	}
	req.Close = true

	resp, err := http.DefaultClient.Do(req)
	check(err)
	defer resp.Body.Close()
	return resp.StatusCode, string(must(io.ReadAll(resp.Body)))
}

func TestBadRequestsAreRefusedWithTheirCause(t *testing.T) {
	t.Parallel()
	n := start(t, Config{})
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
		{"POST /v1/stream \x01a\x00\x02\x011", "", 400, "cut short"},
		{"POST /v1/upload?set=a&column=id id,n\n1,a\n2,b,c\n", "", 400, "line 3"},
		{"POST /v1/upload?set=a --form", "Content-Type: multipart/form-data; boundary=form", 400, "--data-binary"},
		{`POST /v1/add {"sets":{"a":[["1"]]}}`, "", 400, "a token is"},
		{"POST /v1/import not a bundle", "", 400, "bundle"},
	} {
		status, body := n.request(t, c.request, cmp.Or(c.header, "Accept: */*"))
		if status != c.status || !strings.Contains(body, c.cause) {
			t.Errorf("%.60q: %d %.300s", c.request, status, body)
		}
	}
	if list := must(n.List(t.Context(), api.ListRequest{})); list.Total != 0 {
		t.Errorf("bad requests made %v", list.Sets)
	}
}

func TestWritesOverALimitAreRefusedAndCounted(t *testing.T) {
	skipIfShort(t, "it sends 65 MiB")
	t.Parallel()
	n := start(t, Config{})
	status, body := n.request(t, `POST /v1/add {"sets":{"a":["`+strings.Repeat("x", 65<<20)+`"]}}`)
	if status != http.StatusRequestEntityTooLarge || !strings.Contains(body, "at most 64 MiB") {
		t.Errorf("a large request gives %d %.300s", status, body)
	}
	wantEqual(t, "the sets that it made", must(n.List(t.Context(), api.ListRequest{})).Total, 0)

	_, metrics := n.request(t, "GET /metrics")
	if !strings.Contains(metrics, `hllmesh_requests_total{code="over_limit",route="/v1/add"} 1`) {
		t.Errorf("the metrics lack the refusal:\n%s", metrics)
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

func TestWithTLSOnlyAClientThatTrustsTheCertificateIsAnswered(t *testing.T) {
	t.Parallel()
	donor := httptest.NewTLSServer(nil) // It has a certificate for loopback.
	donor.Close()
	n := start(t, Config{TLS: &tls.Config{Certificates: donor.TLS.Certificates}})
	roots := x509.NewCertPool()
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
	n := start(t, Config{})
	sets := make(map[string][]string)
	for i := range 600 {
		sets[fmt.Sprint(i)] = numbered("", 20*i, 20*i+50+i*i%700)
	}
	must(n.Add(t.Context(), api.AddRequest{Sets: sets}))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := n.Align(api.WithProgress(ctx, func(api.Progress) { cancel() }), api.AlignRequest{Theirs: api.Side{Pattern: "*"}})
	_, jobs := n.request(t, "GET /v1/jobs")
	if ctx.Err() == nil || err == nil || !strings.Contains(jobs, `"jobs":[]`) {
		t.Errorf("after %v there are %s", err, jobs)
	}
}

// lossyProxy returns the address of a proxy for a node, which loses its first so many answers to additions.
func lossyProxy(t *testing.T, n testNode, answers int64) string {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: n.node.Addr()})
	proxy.Transport = &http.Transport{DisableKeepAlives: true}
	var left atomic.Int64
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
	check(add("plain", api.Shape{}, lossyProxy(t, nodes[0], 100), nodes[1].node.Addr()))
	check(add("counted", counted, lossyProxy(t, nodes[0], 1), nodes[1].node.Addr()))
	wantCode(t, add("counted", counted, lossyProxy(t, nodes[0], 100), nodes[1].node.Addr()), api.OutcomeUnknown)
	check(nodes[0].stop())
	check(add("counted", counted, nodes[0].node.Addr(), nodes[1].node.Addr()))

	asked := api.TokensRequest{Set: "counted", Tokens: []string{"x"}}
	counts := must(nodes[2].Frequency(t.Context(), api.FrequencyRequest{TokensRequest: asked}))
	wantEqual(t, "the count of three additions", counts.Results[0].Value, 3)

	check(nodes[1].stop())
	wantCode(t, nodes[2].Backup(t.Context(), new(bytes.Buffer)), api.Unavailable)
}
