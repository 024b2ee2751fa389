package main

import (
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// faultVariable is the environment variable that turns on one fault, by its index.
const faultVariable = "RINGDHT_PLANTED_FAULT"

// writeOverlay writes the source with all the faults in it into dir, and returns the
// file for the compiler's -overlay. One build then serves every fault.
func writeOverlay(dir string, faults []mutant) (path string, _ error) {
	files, err := plantAll(".", faults)
	if err != nil {
		return "", err
	}
	replace := map[string]string{}
	for name, text := range files {
		replace[name] = filepath.Join(dir, strconv.Itoa(len(replace))+".go")
		if err := os.WriteFile(replace[name], []byte(text), 0o600); err != nil {
			return "", err
		}
	}
	list, err := json.Marshal(struct{ Replace map[string]string }{replace})
	if err != nil {
		return "", err
	}
	path = filepath.Join(dir, "overlay.json")
	return path, os.WriteFile(path, list, 0o600)
}

// plantAll returns the text of each file that the faults change or add.
func plantAll(root string, faults []mutant) (map[string]string, error) {
	sources := map[string]*source{}
	for i, m := range faults {
		if sources[m.file] == nil {
			s, err := readSource(filepath.Join(root, m.file))
			if err != nil {
				return nil, err
			}
			sources[m.file] = s
		}
		if err := sources[m.file].plant(i, m); err != nil {
			return nil, fmt.Errorf("%s: %w; bring test/mutants/rules_*.go up to date", m.rule, err)
		}
	}
	files := map[string]string{}
	for name, s := range sources {
		files[name] = s.String()
		files[filepath.Join(filepath.Dir(name), "planted_fault.go")] = fmt.Sprintf(
			"package %s\n\nimport \"os\"\n\nvar plantedFault = os.Getenv(%q)\n", s.syntax.Name, faultVariable)
	}
	return files, nil
}

// source is a Go file that is given faults. Each fault is a faulty copy of one function,
// which the true function calls in its own place while that fault is turned on.
type source struct {
	text    string
	syntax  *ast.File
	inserts map[int]string // by offset in text
}

func readSource(path string) (*source, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	syntax, err := parser.ParseFile(token.NewFileSet(), path, text, parser.SkipObjectResolution)
	return &source{text: string(text), syntax: syntax, inserts: map[int]string{}}, err
}

func (s *source) offset(p token.Pos) int { return int(p - s.syntax.FileStart) }

func (s *source) plant(index int, m mutant) error {
	if count := strings.Count(s.text, m.old); count != 1 {
		return fmt.Errorf("%s has %q %d times, not once", m.file, m.old, count)
	}
	from := strings.Index(s.text, m.old)
	to := from + len(m.old)
	for _, decl := range s.syntax.Decls {
		f, ok := decl.(*ast.FuncDecl)
		if !ok || from < s.offset(f.Body.Pos()) || to > s.offset(f.End()) {
			continue
		}
		suffix, nameEnd := "WithFault"+strconv.Itoa(index), s.offset(f.Name.End())
		s.inserts[len(s.text)] += "\n" + s.text[s.offset(f.Pos()):nameEnd] + suffix + s.text[nameEnd:from] + m.new + s.text[to:s.offset(f.End())]
		s.inserts[s.offset(f.Body.Lbrace)+1] += fmt.Sprintf(`if plantedFault == "%d" { %s };`, index, callInstead(f, f.Name.Name+suffix))
		return nil
	}
	return fmt.Errorf("%q is not inside a function of %s", m.old, m.file)
}

// callInstead returns the statements that pass a call of f on to the function called name.
func callInstead(f *ast.FuncDecl, name string) string {
	if f.Recv != nil {
		name = arguments(f.Recv) + "." + name
	}
	call := name + "(" + arguments(f.Type.Params) + ")"
	if f.Type.Results == nil {
		return call + "; return"
	}
	return "return " + call
}

// arguments names the parameters, with a zero value for each that has no name.
func arguments(parameters *ast.FieldList) string {
	var list []string
	for _, field := range parameters.List {
		zero := "(*new(" + types.ExprString(field.Type) + "))"
		if field.Names == nil {
			list = append(list, zero)
		}
		for _, name := range field.Names {
			switch _, variadic := field.Type.(*ast.Ellipsis); {
			case name.Name == "_":
				list = append(list, zero)
			case variadic:
				list = append(list, name.Name+"...")
			default:
				list = append(list, name.Name)
			}
		}
	}
	return strings.Join(list, ", ")
}

func (s *source) String() string {
	text := s.text
	for _, at := range slices.Backward(slices.Sorted(maps.Keys(s.inserts))) {
		text = text[:at] + s.inserts[at] + text[at:]
	}
	return text
}
