package rpc

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/hllmesh/hllmesh/consensus"
)

// fields is a message as a node of any release might send it.
type fields = map[string]any

// sendFields gives a method a request of any form, and tells whether its work was done.
func sendFields[Request, Reply any](ctx context.Context, m method[Request, Reply], request fields) (served bool, err error) {
	mux := http.NewServeMux()
	handle(mux, m, func(context.Context, *Request) (*Reply, error) {
		served = true
		return new(Reply), nil
	})
	sender := method[fields, Reply]{path: m.path, maxReply: m.maxReply}
	_, err = sender.call(ctx, inProcess{mux}, "b", &request)
	return served, err
}

// To apply a command without one of its fields would change its meaning.
func TestAForwardedCommandWithAnUnknownFieldIsRefused(t *testing.T) {
	const refusal = `malformed message: msgpack: unknown field "future"`
	for _, test := range []struct {
		name    string
		command fields
		err     string
	}{
		{"known fields", fields{"id": "1", "drop": fields{"name": "a"}}, ""},
		{"an unknown command", fields{"id": "1", "future": fields{}}, refusal},
		{"an unknown option", fields{"id": "1", "drop": fields{"name": "a", "future": true}}, refusal},
		{"an unknown field in a list", fields{"id": "1", "if": []fields{{"future": true}}}, refusal},
	} {
		t.Run(test.name, func(t *testing.T) {
			served, err := sendFields(t.Context(), forward, test.command)
			wantError(t, err, test.err)
			if served != (test.err == "") {
				t.Errorf("served is %v", served)
			}
		})
	}
}

// Nodes of different releases work side by side during an upgrade.
func TestOtherRequestsPassOverUnknownFields(t *testing.T) {
	wantServed := func(served bool, err error) {
		t.Helper()
		if !served || err != nil {
			t.Errorf("served is %v, with the error %v", served, err)
		}
	}
	request := fields{"future": true}
	wantServed(sendFields(t.Context(), hello, request))
	wantServed(sendFields(t.Context(), await, request))
	wantServed(sendFields(t.Context(), push, request))
	wantServed(sendFields(t.Context(), pull, request))
	wantServed(sendFields(t.Context(), list, request))
	wantServed(sendFields(t.Context(), syncSketches, request))
}

// The command has been applied by then, so to refuse the reply would only lose its outcome.
func TestTheReplyToAForwardMayHaveUnknownFields(t *testing.T) {
	mux := http.NewServeMux()
	newer := method[fields, fields]{path: forward.path, maxRequest: small}
	handle(mux, newer, func(context.Context, *fields) (*fields, error) {
		return &fields{"index": 7, "future": true}, nil
	})

	got, err := forward.call(t.Context(), inProcess{mux}, "b", &consensus.Command{})
	check(t, err)

	if want := (consensus.Outcome{Index: 7}); *got != want {
		t.Errorf("got %+v, want %+v", *got, want)
	}
}

func TestABatchOfCommandsGetsTheOutcomeOfEach(t *testing.T) {
	refusals := []consensus.Refusal{{}, {Reason: consensus.Exists, Message: strings.Repeat("a", small)}}
	mux := http.NewServeMux()
	handle(mux, forward, func(_ context.Context, c *consensus.Command) (*consensus.Outcome, error) {
		return &consensus.Outcome{Batch: new(refusals[:len(*c.Batch)])}, nil
	})

	drop := consensus.Command{Drop: &consensus.Drop{Name: "a"}}
	got, err := forward.call(t.Context(), inProcess{mux}, "b", &consensus.Command{Batch: &[]consensus.Command{drop, drop}})
	check(t, err)

	if !slices.Equal(*got.Batch, refusals) {
		t.Errorf("got %.40v", *got.Batch)
	}
}

func TestARequestOverItsMethodsLimitIsRefused(t *testing.T) {
	served, err := sendFields(t.Context(), hello, fields{"from": strings.Repeat("a", small)})

	wantError(t, err, "a message of this kind takes at most 65536 bytes")
	if served {
		t.Error("the request was served")
	}
}
