package httpapi

import (
	"context"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/failure"
	"github.com/hllmesh/hllmesh/node/internal/route"
	"github.com/hllmesh/hllmesh/node/internal/web"
)

// An endpoint is one route with its operation.
type endpoint[Request, Result any] struct {
	*Handler
	route     route.Route[Request, Result]
	operation func(context.Context, access.Caller, Request, io.Reader) (*Result, error)
}

func (e endpoint[Request, Result]) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	started := time.Now()
	code := api.Code("ok")
	if err := e.serve(w, r); err != nil {
		code = e.fail(w, err)
	}
	e.metrics.observe(e.route.Path, code, time.Since(started))
}

// serve parses a request, admits it, calls its operation, and prints the result. After an error it has printed nothing.
func (e endpoint[Request, Result]) serve(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	if err := e.screen(r, e.route.Role); err != nil {
		return err
	}
	if err := e.Limits.Requests.Acquire(ctx, 1); err != nil {
		return err
	}
	defer e.Limits.Requests.Release(1)

	body := &countedBody{Reader: web.RequestBody(w, r), budget: e.bodies}
	defer body.release()
	request, err := parseRequest[Request](r, e.route.Info, body)
	if err != nil {
		return failure.BlameInput(err)
	}

	// The barrier comes only now, since it must follow the whole of the request.
	caller, err := e.admit(r, e.route.Info, e.route.ConsistencyOf(request))
	if err != nil {
		return err
	}

	if e.route.Has(route.Job) && strings.Contains(r.Header.Get("Prefer"), "respond-async") {
		return e.startJob(ctx, w, caller, request)
	}
	result, err := e.call(ctx, caller, request, body)
	if download, _ := any(result).(*route.Download); download != nil {
		defer e.closeDownload(download)
	}
	if err != nil {
		return err
	}
	respond(w, http.StatusOK, result)
	return nil
}

func (h *Handler) closeDownload(download *route.Download) {
	if err := download.Close(); err != nil {
		h.Logger.Error("a download could not be closed", "error", err)
	}
}

// startJob runs the operation apart from the request, and answers with the job.
func (e endpoint[Request, Result]) startJob(ctx context.Context, w http.ResponseWriter, caller access.Caller, request Request) error {
	job, err := e.jobs.start(ctx, caller, e.route.Path, func(ctx context.Context, into io.Writer) error {
		result, err := e.call(ctx, caller, request, http.NoBody)
		if err != nil {
			return err
		}
		return encode(into, result)
	})
	if err != nil {
		return err
	}
	respond(w, http.StatusAccepted, job)
	return nil
}

// call runs the operation, and confirms what that has seen of the catalog.
func (e endpoint[Request, Result]) call(ctx context.Context, caller access.Caller, request Request, file io.Reader) (*Result, error) {
	if e.route.Has(route.Heavy) {
		if err := e.Limits.Heavy.Acquire(ctx, 1); err != nil {
			return nil, err
		}
		defer e.Limits.Heavy.Release(1)
	}
	result, err := e.operation(ctx, caller, request, file)
	if e.route.OnlyReads() {
		err = failure.BlameInput(err)
	}

	needsNoMajority := e.route.ConsistencyOf(request) == api.Local || e.route.Has(route.Anyway)
	// A change that succeeds has brought its catalog to a majority already.
	hasChanged := err == nil && !e.route.OnlyReads()
	if needsNoMajority || hasChanged {
		return result, err
	}
	return result, e.Gate.Confirm(ctx, err)
}

// screen refuses a request that is plainly not allowed, before its body is read.
func (h *Handler) screen(r *http.Request, role api.Role) error {
	caller, err := h.Gate.Screen(r.Context(), tokenOf(r))
	if err != nil {
		return err
	}
	return checkAllowed(r, caller, role)
}

// admit takes a request through its barrier, and checks its caller as of then.
func (h *Handler) admit(r *http.Request, rt route.Info, c api.Consistency) (caller access.Caller, err error) {
	if rt.Has(route.Anyway) {
		caller, err = h.Gate.AdmitAnyway(r.Context(), tokenOf(r))
	} else {
		caller, err = h.Gate.Admit(r.Context(), tokenOf(r), c)
	}
	if rt.Role == api.Writer && failure.Code(err) == api.Unavailable {
		return access.Caller{}, failure.NotBegun(err)
	}
	if err != nil {
		return access.Caller{}, err
	}

	caller.Repeat = repeatOf(r.Header)
	return caller, checkAllowed(r, caller, rt.Role)
}

func checkAllowed(r *http.Request, caller access.Caller, role api.Role) error {
	if caller.Open {
		if err := web.CheckLocal(r); err != nil {
			return err
		}
	}
	return caller.CheckRole(role)
}

func tokenOf(r *http.Request) string {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

func repeatOf(header http.Header) access.Repeat {
	key := header.Get(route.RequestHeader)
	if key == "" {
		return access.Repeat{}
	}
	return access.Repeat{
		ID:            xxh3.HashString(key) | 1, // never 0, which means no id
		SentHere:      header.Get(route.RepeatHeader) != "",
		SentElsewhere: header.Get(route.ElsewhereHeader) != "",
	}
}
