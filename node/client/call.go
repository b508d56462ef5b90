package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/route"
)

const (
	// quickTimeout is how long a node may take over a route that is not heavy,
	// once it has the whole request.
	quickTimeout = 2 * time.Minute
	// watchMillis is how often a job's progress is asked for.
	watchMillis = 200
)

// An opener returns a request's body from its start, or nil if that cannot be had again.
type opener func() io.Reader

// A downloadKey holds, in a context, the function that takes the body of a [route.Download].
type downloadKey struct{}

// call sends a request to one node after another, until one gives a real answer.
// Where the outcome is unknown it asks the same node again first, since only that
// one can tell whether it has counted the request's tokens.
func call[Request, Result any](ctx context.Context, c *Client, rt route.Route[Request, Result], request Request, file opener) (*Result, error) {
	first, header := int(c.preferred.Load()), make(http.Header)
	if !rt.Has(route.Once) {
		header.Set(route.RequestHeader, rand.Text()) // which also lets the transport get past a connection that died while idle
	}
	var failure error
	for tried, again := 0, false; tried < len(c.nodes); {
		at := (first + tried) % len(c.nodes)
		var body io.Reader
		if file != nil {
			if body = file(); body == nil {
				break
			}
		}
		result, err := callNode(ctx, c, c.nodes[at], rt, request, header, body)
		code, unknown := api.CodeOf(err), api.CodeOf(failure) == api.OutcomeUnknown
		if code != api.Unavailable && code != api.OutcomeUnknown {
			if c.preferred.Store(int64(at)); err == nil || !unknown {
				return result, err
			}
			break // the refusal may be the first attempt's doing
		}
		// That a node is down says less than whatever another has said.
		_, isDown := errors.AsType[downError](err)
		saysLess := isDown && failure != nil
		if !unknown && !saysLess || code == api.OutcomeUnknown && header.Get(route.ElsewhereHeader) != "" {
			failure = err
		}
		if code == api.OutcomeUnknown && rt.Has(route.Once) {
			break
		} else if _, cutOff := errors.AsType[lostError](err); cutOff && !again && !unknown {
			again = true
			header.Set(route.RepeatHeader, "true")
			continue
		} else if tried++; api.CodeOf(failure) == api.OutcomeUnknown {
			header.Set(route.ElsewhereHeader, "true")
		}
	}
	if down, isDown := errors.AsType[downError](failure); isDown {
		return nil, down.error // which callers may take for an *api.Error without unwrapping
	}
	return nil, failure
}

func callNode[Request, Result any](ctx context.Context, c *Client, node url.URL, rt route.Route[Request, Result], request Request, header http.Header, body io.Reader) (*Result, error) {
	node.Path = rt.Path
	if rt.Has(route.Get | route.File) {
		node.RawQuery = route.EncodeQuery(request)
	} else {
		data, err := json.Marshal(request)
		if err != nil {
			return nil, err
		}
		body = bytes.NewReader(data)
	}
	sendCtx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	resp, err := c.send(sendCtx, cancel, rt.Info, node, header, body)
	if err != nil {
		return nil, cmp.Or(ctx.Err(), err)
	}
	defer resp.Body.Close()
	switch resp.StatusCode {
	case http.StatusOK:
		if download, isFile := ctx.Value(downloadKey{}).(func(io.Reader) error); isFile {
			return nil, download(resp.Body)
		}
		result, err := decode[Result](resp.Body)
		if err != nil {
			return nil, cmp.Or(ctx.Err(), lost(rt.Info, node, err))
		}
		return result, nil
	case http.StatusAccepted:
		job, err := decode[api.Job](resp.Body)
		if err != nil {
			return nil, cmp.Or(ctx.Err(), lost(rt.Info, node, err))
		}
		return follow[Result](ctx, c, url.URL{Scheme: node.Scheme, Host: node.Host}, job)
	}
	text, _ := io.ReadAll(io.LimitReader(resp.Body, 1<<20))
	var failure api.Failure
	if bytes.Contains(text, []byte("to an HTTPS server")) {
		return nil, fmt.Errorf("the node serves TLS: name it as https://%s", node.Host)
	} else if json.Unmarshal(text, &failure) != nil || failure.Error.Code == "" {
		return nil, fmt.Errorf("%s answered %q, and not as an hllmesh API does: %.200q", node.Host, resp.Status, bytes.TrimSpace(text))
	}
	return nil, &failure.Error
}

func (c *Client) send(ctx context.Context, cancel context.CancelCauseFunc, rt route.Info, node url.URL, header http.Header, body io.Reader) (*http.Response, error) {
	var connected atomic.Bool
	overdue := time.AfterFunc(quickTimeout, func() { cancel(errors.New("no answer in time")) })
	overdue.Stop()
	defer overdue.Stop()
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
		WroteRequest: func(httptrace.WroteRequestInfo) {
			if !rt.Has(route.Heavy) {
				overdue.Reset(quickTimeout)
			}
		},
	})
	req, err := http.NewRequestWithContext(ctx, rt.Method(), node.String(), body)
	if err != nil {
		return nil, err
	}
	if maps.Copy(req.Header, header); c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	if rt.Has(route.File) {
		req.Header.Set("Content-Type", "application/octet-stream")
	} else if body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	if rt.Has(route.Job) && api.ProgressOf(ctx) != nil {
		req.Header.Set("Prefer", "respond-async")
	}
	resp, err := c.transport.RoundTrip(req)
	if own, isOwn := errors.AsType[bodyError](err); isOwn {
		return nil, own.error
	} else if err != nil && connected.Load() {
		return nil, lost(rt, node, err)
	} else if op, isOp := errors.AsType[*net.OpError](err); isOp && op.Op == "dial" {
		return nil, downError{api.Errorf(api.Unavailable, "no node answers at %s (%v): start one with hllmesh serve, or name another with --addr", node.Host, op.Err)}
	} else if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return nil, api.Errorf(api.Unavailable, "cannot connect to %s: %v. Name its certificate's authority with --ca-file", node.Host, err)
	} else if err != nil {
		return nil, api.Errorf(api.Unavailable, "cannot connect to %s: %v", node.Host, err)
	}
	return resp, nil
}

// A downError is that of an address which took no connection.
type downError struct{ error }

func (e downError) Unwrap() error { return e.error }

// A bodyError is the failure of the caller's own file, which no other node would help.
type bodyError struct{ error }

// lost returns the error for a request that a node may have had, and did not answer.
func lost(rt route.Info, node url.URL, err error) error {
	if rt.OnlyReads() {
		return api.Errorf(api.Unavailable, "the connection to %s failed: %v", node.Host, err)
	}
	advice := "repeating the request is safe, unless it adds to a Count-Min sketch"
	if rt.Has(route.Once) {
		advice = "look before you repeat the request"
	}
	return lostError{api.Errorf(api.OutcomeUnknown, "the connection to %s failed (%v), so the outcome is unknown; %s", node.Host, err, advice)}
}

// A lostError is that of a write whose answer never came.
type lostError struct{ error }

func (e lostError) Unwrap() error { return e.error }

func decode[Result any](r io.Reader) (result *Result, err error) {
	result = new(Result)
	if sets, isBundle := any(result).(*route.Bundle); isBundle {
		*sets, err = bundle.Read(r, bundle.DefaultMemory)
		return result, err
	}
	data, err := io.ReadAll(r)
	if err != nil {
		return nil, err
	}
	return result, json.Unmarshal(data, result)
}

// follow reports a job's progress until it has a result, and then has the node forget it.
func follow[Result any](ctx context.Context, c *Client, node url.URL, job *api.Job) (result *Result, err error) {
	request := api.JobRequest{ID: job.ID, WaitMillis: watchMillis}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
		defer cancel()
		_, _ = callNode(ctx, c, node, route.CancelJob, request, nil, nil) // a job that is left ends by itself
	}()
	for !job.Finished {
		if job.Total > 0 {
			api.ProgressOf(ctx)(job.Progress)
		}
		if job, err = callNode(ctx, c, node, route.Watch, request, nil, nil); err != nil {
			return nil, err
		}
	}
	if job.Error != nil {
		return nil, job.Error
	}
	return decode[Result](bytes.NewReader(job.Result))
}

// unread opens a file for as long as no attempt has read from it.
func unread(file io.Reader) opener {
	r := &watchedReader{r: file}
	return func() io.Reader {
		if r.touched.Load() {
			return nil
		}
		return r
	}
}

type watchedReader struct {
	r       io.Reader
	touched atomic.Bool
}

func (w *watchedReader) Read(p []byte) (int, error) {
	w.touched.Store(true)
	n, err := w.r.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = bodyError{err}
	}
	return n, err
}
