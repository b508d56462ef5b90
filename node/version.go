package node

import (
	"reflect"
	"runtime/debug"
	"strings"
)

// buildVersion returns the version of this module that the program was built with.
func buildVersion() string {
	info, found := debug.ReadBuildInfo()
	if !found {
		return "unknown"
	}
	for _, module := range append(info.Deps, &info.Main) {
		if strings.HasPrefix(reflect.TypeFor[Node]().PkgPath(), module.Path+"/") && module.Version != "" {
			return module.Version
		}
	}
	return "unknown"
}
