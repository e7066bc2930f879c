package main

import (
	"fmt"
	"go/constant"
	"go/token"
	"go/types"
	"slices"
	"strings"
)

// comparison walks a released API and today's side by side. A type of the module
// may have moved or been renamed, as long as one type takes its place everywhere.
type comparison struct {
	module    string
	successor map[*types.Named]*types.Named
	unvisited []*types.Named
	breaks    []string
}

func newComparison(module string) *comparison {
	return &comparison{module: module, successor: map[*types.Named]*types.Named{}}
}

func (c *comparison) packages(released, today *types.Package) {
	for _, name := range released.Scope().Names() {
		if token.IsExported(name) {
			c.objects(released.Name()+"."+name, released.Scope().Lookup(name), today.Scope().Lookup(name))
		}
	}
}

// finish looks inside each type that has been reached, and returns all breaks.
func (c *comparison) finish() []string {
	for len(c.unvisited) > 0 { // members reach further types
		next := c.unvisited[0]
		c.unvisited = c.unvisited[1:]
		c.members(next, c.successor[next])
	}
	slices.Sort(c.breaks)
	return c.breaks
}

func (c *comparison) report(name, format string, args ...any) {
	c.breaks = append(c.breaks, name+": "+fmt.Sprintf(format, args...))
}

func (c *comparison) objects(name string, released, today types.Object) {
	was, isConstant := released.(*types.Const)
	switch is, _ := today.(*types.Const); {
	case today == nil:
		c.report(name, "removed")
	case fmt.Sprintf("%T", released) != fmt.Sprintf("%T", today) || !c.same(released.Type(), today.Type()):
		c.report(name, "changed from %s to %s", types.ObjectString(released, (*types.Package).Name), types.ObjectString(today, (*types.Package).Name))
	case isConstant && !constant.Compare(was.Val(), token.EQL, is.Val()):
		c.report(name, "changed from %s to %s", was.Val(), is.Val())
	}
}

func (c *comparison) members(released, today *types.Named) {
	name := released.Obj().Pkg().Name() + "." + released.Obj().Name()
	was, isStruct := released.Underlying().(*types.Struct)
	if _, stillStruct := today.Underlying().(*types.Struct); isStruct && stillStruct {
		for _, field := range exportedFields(was, 0) {
			c.member(name, field, released, today)
		}
	} else if !c.same(released.Underlying(), today.Underlying()) {
		c.report(name, "changed from %s to %s", released.Underlying(), today.Underlying())
	}
	if types.Comparable(released) && !types.Comparable(today) {
		c.report(name, "no longer comparable")
	}
	onValue := types.NewMethodSet(released)
	for method := range types.NewMethodSet(types.NewPointer(released)).Methods() {
		switch m := method.Obj(); {
		case !m.Exported():
		case onValue.Lookup(nil, m.Name()) != nil:
			c.member(name, m.Name(), released, today)
		default:
			c.member(name, m.Name(), types.NewPointer(released), types.NewPointer(today))
		}
	}
}

func (c *comparison) member(typeName, name string, released, today types.Type) {
	was, wasAt, _ := types.LookupFieldOrMethod(released, false, nil, name)
	is, isAt, _ := types.LookupFieldOrMethod(today, false, nil, name)
	if was == nil { // two embedded types had it
		return
	}
	c.objects(typeName+"."+name, was, is)
	if _, isField := was.(*types.Var); isField && len(wasAt) == 1 && len(isAt) > 1 {
		c.report(typeName+"."+name, "moved into an embedded type, so a literal cannot set it")
	}
}

// exportedFields includes those that embedded structs promote.
func exportedFields(s *types.Struct, depth int) (names []string) {
	const deepest = 8 // a struct can embed a pointer to itself
	for field := range s.Fields() {
		if field.Exported() {
			names = append(names, field.Name())
		}
		t := field.Type().Underlying()
		if pointer, ok := t.(*types.Pointer); ok {
			t = pointer.Elem().Underlying()
		}
		if inner, ok := t.(*types.Struct); ok && field.Embedded() && depth < deepest {
			names = append(names, exportedFields(inner, depth+1)...)
		}
	}
	return names
}

// same reports whether today's type can stand wherever the released one did.
func (c *comparison) same(released, today types.Type) bool {
	today = types.Unalias(today)
	switch was := types.Unalias(released).(type) {
	case *types.Named:
		is, ok := today.(*types.Named)
		return ok && c.sameNamed(was, is)
	case *types.Pointer:
		is, ok := today.(*types.Pointer)
		return ok && c.same(was.Elem(), is.Elem())
	case *types.Slice:
		is, ok := today.(*types.Slice)
		return ok && c.same(was.Elem(), is.Elem())
	case *types.Array:
		is, ok := today.(*types.Array)
		return ok && was.Len() == is.Len() && c.same(was.Elem(), is.Elem())
	case *types.Chan:
		is, ok := today.(*types.Chan)
		return ok && was.Dir() == is.Dir() && c.same(was.Elem(), is.Elem())
	case *types.Map:
		is, ok := today.(*types.Map)
		return ok && c.same(was.Key(), is.Key()) && c.same(was.Elem(), is.Elem())
	case *types.Signature:
		is, ok := today.(*types.Signature)
		return ok && was.Variadic() == is.Variadic() && c.same(was.Params(), is.Params()) && c.same(was.Results(), is.Results())
	case *types.Tuple:
		is, ok := today.(*types.Tuple)
		return ok && slices.EqualFunc(slices.Collect(was.Variables()), slices.Collect(is.Variables()), func(a, b *types.Var) bool { return c.same(a.Type(), b.Type()) })
	case *types.Struct:
		is, ok := today.(*types.Struct)
		return ok && slices.EqualFunc(slices.Collect(was.Fields()), slices.Collect(is.Fields()), func(a, b *types.Var) bool { return c.sameMember(a, b) })
	case *types.Interface: // one more method breaks a program that implements it
		is, ok := today.(*types.Interface)
		return ok && slices.EqualFunc(slices.Collect(was.Methods()), slices.Collect(is.Methods()), func(a, b *types.Func) bool { return c.sameMember(a, b) })
	case *types.Basic:
		is, ok := today.(*types.Basic)
		return ok && was.Kind() == is.Kind()
	default:
		return released.String() == today.String()
	}
}

func (c *comparison) sameMember(released, today types.Object) bool {
	return released.Name() == today.Name() && c.same(released.Type(), today.Type())
}

func (c *comparison) sameNamed(released, today *types.Named) bool {
	if !slices.EqualFunc(slices.Collect(released.TypeArgs().Types()), slices.Collect(today.TypeArgs().Types()), c.same) {
		return false
	}
	if p := released.Obj().Pkg(); p == nil || !strings.HasPrefix(p.Path()+"/", c.module+"/") {
		return released.Origin().String() == today.Origin().String()
	}
	if c.successor[released] == nil {
		c.successor[released], c.unvisited = today, append(c.unvisited, released)
	}
	return types.Identical(c.successor[released], today)
}
