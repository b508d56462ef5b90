package route

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"reflect"
	"slices"
	"strings"
)

// A Field is one parameter of a query string.
type Field struct {
	Name  string
	Type  reflect.Type
	index []int
}

// Fields returns a request's fields under their JSON names. Those of inner
// structs count as the request's own.
func Fields(request reflect.Type) (fields []Field) {
	for f := range request.Fields() {
		if f.Type.Kind() != reflect.Struct {
			name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
			fields = append(fields, Field{name, f.Type, f.Index})
			continue
		}
		for _, inner := range Fields(f.Type) {
			inner.index = slices.Concat(f.Index, inner.index)
			// Of two fields with one name the first prevails, as the outer does in JSON.
			if !slices.ContainsFunc(fields, func(earlier Field) bool { return earlier.Name == inner.Name }) {
				fields = append(fields, inner)
			}
		}
	}
	return fields
}

// EncodeQuery returns a request as a query string.
func EncodeQuery[Request any](request Request) string {
	query, v := make(url.Values), reflect.ValueOf(request)
	for _, f := range Fields(v.Type()) {
		switch value := v.FieldByIndex(f.index); {
		case value.IsZero():
		case value.Kind() == reflect.Slice:
			for _, element := range value.Seq2() {
				query.Add(f.Name, element.String())
			}
		default:
			query.Set(f.Name, fmt.Sprint(reflect.Indirect(value)))
		}
	}
	return query.Encode()
}

// DecodeQuery reads what [EncodeQuery] wrote. An unknown parameter is an error.
func DecodeQuery[Request any](text string) (request Request, err error) {
	query, err := url.ParseQuery(text)
	if err != nil {
		return request, fmt.Errorf("the query string is malformed: %w", err)
	}
	v := reflect.ValueOf(&request).Elem()
	var known []string
	for _, f := range Fields(v.Type()) {
		if err := assign(v.FieldByIndex(f.index), query[f.Name]); err != nil {
			return request, fmt.Errorf("parameter %s %w", f.Name, err)
		}
		known = append(known, f.Name)
		delete(query, f.Name)
	}
	if unknown := slices.Sorted(maps.Keys(query)); len(unknown) > 0 {
		return request, fmt.Errorf("there is no parameter %.40q: this route takes [%s]", unknown[0], strings.Join(known, " "))
	}
	return request, nil
}

func assign(field reflect.Value, given []string) error {
	switch {
	case len(given) == 0:
	case field.Kind() == reflect.Slice:
		field.Set(reflect.MakeSlice(field.Type(), len(given), len(given)))
		for i, text := range given {
			field.Index(i).SetString(text)
		}
	case len(given) > 1:
		return fmt.Errorf("is given %d times", len(given))
	case field.Kind() == reflect.String:
		field.SetString(given[0])
	case json.Unmarshal([]byte(given[0]), field.Addr().Interface()) != nil:
		return fmt.Errorf("cannot be %.40q", given[0])
	}
	return nil
}
