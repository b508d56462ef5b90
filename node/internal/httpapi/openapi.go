package httpapi

import (
	"encoding"
	"encoding/json"
	"net/http"
	"path"
	"reflect"
	"strings"

	"github.com/hllmesh/hllmesh/hllset/lattice"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/route"
)

// The types here are the part of OpenAPI 3.0 that the description uses. It is
// made from the routes that are served and from their Go types.

type document struct {
	OpenAPI    string                          `json:"openapi"`
	Info       map[string]string               `json:"info"`
	Security   []map[string][]string           `json:"security"`
	Paths      map[string]map[string]operation `json:"paths"`
	Components struct {
		SecuritySchemes map[string]map[string]string `json:"securitySchemes"`
		Schemas         schemas                      `json:"schemas"`
	} `json:"components"`
}

type operation struct {
	ID          string          `json:"operationId"`
	Summary     string          `json:"summary"`
	Description string          `json:"description"`
	Parameters  []parameter     `json:"parameters,omitempty"`
	RequestBody *body           `json:"requestBody,omitempty"`
	Responses   map[string]body `json:"responses"`
}

type parameter struct {
	Name   string  `json:"name"`
	In     string  `json:"in"`
	Schema *schema `json:"schema"`
}

type body struct {
	Description string                        `json:"description"`
	Content     map[string]map[string]*schema `json:"content"`
}

type schema struct {
	Ref        string             `json:"$ref,omitempty"`
	Type       string             `json:"type,omitempty"`
	Format     string             `json:"format,omitempty"`
	Items      *schema            `json:"items,omitempty"`
	Properties map[string]*schema `json:"properties,omitempty"`
	Values     *schema            `json:"additionalProperties,omitempty"`
}

type schemas map[string]*schema

func (h *Handler) describe(w http.ResponseWriter, _ *http.Request) {
	d := &document{
		OpenAPI: "3.0.3", Info: map[string]string{"title": "hllmesh", "version": "1"},
		Security: []map[string][]string{{"token": {}}, {}}, Paths: make(map[string]map[string]operation),
	}
	d.Components.SecuritySchemes = map[string]map[string]string{"token": {"type": "http", "scheme": "bearer"}}
	d.Components.Schemas = make(schemas)
	for _, rt := range h.routes {
		d.Paths[rt.Path] = map[string]operation{strings.ToLower(rt.Method()): d.Components.Schemas.operation(rt)}
	}
	respond(w, http.StatusOK, d)
}

func (all schemas) operation(rt route.Info) operation {
	op := operation{
		ID: strings.ReplaceAll(strings.TrimPrefix(rt.Path, "/v1/"), "/", "_"), Summary: rt.Summary, Description: "Takes the role " + string(rt.Role) + ".",
		Responses: map[string]body{"200": all.body("The result.", rt.Result), "default": all.body("An error.", reflect.TypeFor[api.Failure]())},
	}
	if rt.Has(route.Get | route.File) {
		for _, f := range route.Fields(rt.Request) {
			op.Parameters = append(op.Parameters, parameter{f.Name, "query", all.of(f.Type)})
		}
	} else {
		op.RequestBody = new(all.body("The request.", rt.Request))
	}
	if rt.Has(route.File) {
		op.RequestBody = new(all.body("The file.", reflect.TypeFor[route.Bundle]()))
	}
	if rt.Has(route.Job) {
		op.Parameters = append(op.Parameters, parameter{"Prefer", "header", &schema{Type: "string"}})
		op.Responses["202"] = all.body("A job, after Prefer: respond-async.", reflect.TypeFor[api.Job]())
	}
	return op
}

func (all schemas) body(description string, t reflect.Type) body {
	if t == reflect.TypeFor[route.Bundle]() || t == reflect.TypeFor[route.Download]() {
		return body{description, map[string]map[string]*schema{"application/octet-stream": {"schema": {Type: "string", Format: "binary"}}}}
	}
	return body{description, map[string]map[string]*schema{"application/json": {"schema": all.of(t)}}}
}

// of returns the schema of a type as encoding/json writes it.
func (all schemas) of(t reflect.Type) *schema {
	switch kind := t.Kind(); {
	case kind == reflect.Pointer:
		return all.of(t.Elem())
	case t == reflect.TypeFor[json.RawMessage]():
		return &schema{Type: "object"}
	case t == reflect.TypeFor[[]byte]():
		return &schema{Type: "string", Format: "byte"}
	case kind == reflect.String || t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return &schema{Type: "string"}
	case kind == reflect.Bool:
		return &schema{Type: "boolean"}
	case kind == reflect.Float64:
		return &schema{Type: "number"}
	case kind == reflect.Slice:
		return &schema{Type: "array", Items: all.of(t.Elem())}
	case kind == reflect.Map:
		return &schema{Type: "object", Values: all.of(t.Elem())}
	case kind != reflect.Struct:
		return &schema{Type: "integer"}
	}
	name := strings.TrimPrefix(path.Base(t.PkgPath())+"."+t.Name(), "api.")
	if all[name] == nil {
		all[name] = &schema{Type: "object", Properties: make(map[string]*schema)}
		if t == reflect.TypeFor[lattice.Outline]() { // which is written as a file
			all[name].Properties["format"], all[name].Properties["version"] = &schema{Type: "string"}, &schema{Type: "integer"}
		}
		for _, f := range reflect.VisibleFields(t) {
			if key, _, _ := strings.Cut(f.Tag.Get("json"), ","); key != "" && key != "-" {
				all[name].Properties[key] = all.of(f.Type)
			}
		}
	}
	return &schema{Ref: "#/components/schemas/" + name}
}
