package sandbox

import (
	"errors"
	"fmt"

	"github.com/yuin/gopher-lua/ast"
)

// The guards are variables of a rewritten script, under names that no source can spell.
const (
	guardSet    = "(set)"    // t[k] = v
	guardConcat = "(concat)" // a .. b
	guardMade   = "(made)"   // a table or a function, just made
	guardKey    = "(key)"    // the k of {[k] = v}
	guardNumber = "(number)" // a bound of a for loop, which Lua lets be a string
	guardReturn = "(return)" // the results of a tail call
)

var guardNames = []string{guardSet, guardConcat, guardMade, guardKey, guardNumber, guardReturn}

// maxNesting bounds the recursion of the compiler.
const maxNesting = 1000

// rewrite returns a chunk that takes the guards, and returns the script as a function.
func rewrite(chunk []ast.Stmt) ([]ast.Stmt, error) {
	var r rewriter
	script := &ast.FunctionExpr{ParList: &ast.ParList{HasVargs: true}, Stmts: r.block(chunk)}
	return []ast.Stmt{
		&ast.LocalAssignStmt{Names: guardNames, Exprs: []ast.Expr{&ast.Comma3Expr{}}},
		&ast.ReturnStmt{Exprs: []ast.Expr{script}},
	}, r.err
}

type rewriter struct {
	depth int
	err   error
}

// enter reports whether there is room for another level. leave undoes it in any case.
func (r *rewriter) enter() bool {
	r.depth++
	if r.depth > maxNesting {
		r.err = errors.New(chunkName + ":1: chunk has too many syntax levels")
	}
	return r.err == nil
}

func (r *rewriter) leave() { r.depth-- }

// at gives a new node the lines of the one that it stands for.
func at[Node ast.PositionHolder](source ast.PositionHolder, node Node) Node {
	node.SetLine(source.Line())
	node.SetLastLine(source.LastLine())
	return node
}

func variable(source ast.PositionHolder, name string) ast.Expr {
	return at(source, &ast.IdentExpr{Value: name})
}

// guarded is a call of a guard with exactly these arguments.
func guarded(source ast.PositionHolder, guard string, args ...ast.Expr) *ast.FuncCallExpr {
	switch last := args[len(args)-1].(type) {
	case *ast.FuncCallExpr:
		last.AdjustRet = true
	case *ast.Comma3Expr:
		last.AdjustRet = true
	}
	return at(source, &ast.FuncCallExpr{Func: variable(source, guard), Args: args, AdjustRet: true})
}

func (r *rewriter) block(statements []ast.Stmt) (rewritten []ast.Stmt) {
	defer r.leave()
	if r.enter() {
		for _, s := range statements {
			rewritten = append(rewritten, r.statement(s)...)
		}
	}
	return rewritten
}

func (r *rewriter) statement(statement ast.Stmt) []ast.Stmt {
	switch s := statement.(type) {
	case *ast.AssignStmt:
		r.expressions(s.Lhs)
		r.expressions(s.Rhs)
		return []ast.Stmt{assignment(s)}
	case *ast.LocalAssignStmt:
		// By this shape the compiler knows that a local function can call itself.
		if f, ok := only(s.Exprs).(*ast.FunctionExpr); ok && len(s.Names) == 1 {
			f.Stmts = r.block(f.Stmts)
			return []ast.Stmt{s, at(s, &ast.FuncCallStmt{Expr: guarded(s, guardMade, variable(s, s.Names[0]))})}
		}
		r.expressions(s.Exprs)
	case *ast.FuncDefStmt:
		return r.statement(definition(s))
	case *ast.FuncCallStmt:
		s.Expr = r.expression(s.Expr)
	case *ast.DoBlockStmt:
		s.Stmts = r.block(s.Stmts)
	case *ast.WhileStmt:
		s.Condition, s.Stmts = r.expression(s.Condition), r.block(s.Stmts)
	case *ast.RepeatStmt:
		s.Condition, s.Stmts = r.expression(s.Condition), r.block(s.Stmts)
	case *ast.IfStmt:
		s.Condition, s.Then, s.Else = r.expression(s.Condition), r.block(s.Then), r.block(s.Else)
	case *ast.NumberForStmt:
		s.Init, s.Limit, s.Step, s.Stmts = r.number(s.Init), r.number(s.Limit), r.number(s.Step), r.block(s.Stmts)
	case *ast.GenericForStmt:
		r.expressions(s.Exprs)
		s.Stmts = r.block(s.Stmts)
	case *ast.ReturnStmt:
		r.expressions(s.Exprs)
		// gopher-lua's stack trace has a line for each tail call, without a bound.
		if call, ok := only(s.Exprs).(*ast.FuncCallExpr); ok && !call.AdjustRet {
			s.Exprs[0] = at(call, &ast.FuncCallExpr{Func: variable(call, guardReturn), Args: []ast.Expr{call}})
		}
	}
	return []ast.Stmt{statement}
}

func only(expressions []ast.Expr) ast.Expr {
	if len(expressions) != 1 {
		return nil
	}
	return expressions[0]
}

// definition turns "function a.b:c()" into an assignment.
func definition(s *ast.FuncDefStmt) ast.Stmt {
	target := s.Name.Func
	if target == nil {
		target = at(s, &ast.AttrGetExpr{Object: s.Name.Receiver, Key: at(s, &ast.StringExpr{Value: s.Name.Method})})
		s.Func.ParList.Names = append([]string{"self"}, s.Func.ParList.Names...)
	}
	return at(s, &ast.AssignStmt{Lhs: []ast.Expr{target}, Rhs: []ast.Expr{s.Func}})
}

// assignment sends each change of a table through the guard. With several targets, all
// tables, keys and values are worked out first, as in Lua.
func assignment(s *ast.AssignStmt) ast.Stmt {
	if len(s.Lhs) == 1 && len(s.Rhs) == 1 {
		return assign(s, s.Lhs[0], s.Rhs[0])
	}
	places, values := at(s, &ast.LocalAssignStmt{}), at(s, &ast.LocalAssignStmt{Exprs: s.Rhs})
	keep := func(e ast.Expr) ast.Expr {
		name := fmt.Sprintf("(place %d)", len(places.Names))
		places.Names, places.Exprs = append(places.Names, name), append(places.Exprs, e)
		return variable(s, name)
	}
	var assignments []ast.Stmt
	for i, target := range s.Lhs {
		if element, ok := target.(*ast.AttrGetExpr); ok {
			element.Object, element.Key = keep(element.Object), keep(element.Key)
		}
		values.Names = append(values.Names, fmt.Sprintf("(value %d)", i))
		assignments = append([]ast.Stmt{assign(s, target, variable(s, values.Names[i]))}, assignments...)
	}
	if places.Names == nil {
		return at(s, &ast.DoBlockStmt{Stmts: append([]ast.Stmt{values}, assignments...)})
	}
	return at(s, &ast.DoBlockStmt{Stmts: append([]ast.Stmt{places, values}, assignments...)})
}

func assign(s ast.Stmt, target, value ast.Expr) ast.Stmt {
	if element, ok := target.(*ast.AttrGetExpr); ok {
		return at(s, &ast.FuncCallStmt{Expr: guarded(s, guardSet, element.Object, element.Key, value)})
	}
	return at(s, &ast.AssignStmt{Lhs: []ast.Expr{target}, Rhs: []ast.Expr{value}})
}

func (r *rewriter) number(e ast.Expr) ast.Expr {
	if _, constant := e.(*ast.NumberExpr); constant || e == nil {
		return e
	}
	return guarded(e, guardNumber, r.expression(e))
}

func (r *rewriter) expressions(list []ast.Expr) {
	for i, e := range list {
		list[i] = r.expression(e)
	}
}

func (r *rewriter) expression(expression ast.Expr) ast.Expr {
	defer r.leave()
	if !r.enter() {
		return expression
	}
	switch e := expression.(type) {
	case *ast.NumberExpr:
		for len(e.Value) > 1 && e.Value[0] == '0' && isDigit(e.Value[1]) { // which is not octal
			e.Value = e.Value[1:]
		}
	case *ast.AttrGetExpr:
		e.Object, e.Key = r.expression(e.Object), r.expression(e.Key)
	case *ast.FuncCallExpr:
		e.Func, e.Receiver = r.expression(e.Func), r.expression(e.Receiver)
		r.expressions(e.Args)
	case *ast.LogicalOpExpr:
		e.Lhs, e.Rhs = r.expression(e.Lhs), r.expression(e.Rhs)
	case *ast.RelationalOpExpr:
		e.Lhs, e.Rhs = r.expression(e.Lhs), r.expression(e.Rhs)
	case *ast.ArithmeticOpExpr:
		e.Lhs, e.Rhs = r.expression(e.Lhs), r.expression(e.Rhs)
	case *ast.UnaryMinusOpExpr:
		e.Expr = r.expression(e.Expr)
	case *ast.UnaryNotOpExpr:
		e.Expr = r.expression(e.Expr)
	case *ast.UnaryLenOpExpr:
		e.Expr = r.expression(e.Expr)
	case *ast.StringConcatOpExpr:
		return r.concatenation(e)
	case *ast.TableExpr:
		return r.constructor(e)
	case *ast.FunctionExpr:
		e.Stmts = r.block(e.Stmts)
		return guarded(e, guardMade, e)
	}
	return expression
}

// concatenation makes one call of a chain such as a .. b .. c.
func (r *rewriter) concatenation(chain *ast.StringConcatOpExpr) ast.Expr {
	var parts []ast.Expr
	for e := chain; ; {
		parts = append(parts, r.expression(e.Lhs))
		next, more := e.Rhs.(*ast.StringConcatOpExpr)
		if !more {
			return guarded(chain, guardConcat, append(parts, r.expression(e.Rhs))...)
		}
		e = next
	}
}

func (r *rewriter) constructor(e *ast.TableExpr) ast.Expr {
	fields := 0
	for _, f := range e.Fields {
		f.Value = r.expression(f.Value)
		if f.Key == nil {
			continue
		}
		fields++
		if _, named := f.Key.(*ast.StringExpr); !named {
			f.Key = guarded(f.Key, guardKey, r.expression(f.Key))
		}
	}
	return guarded(e, guardMade, e, at(e, &ast.NumberExpr{Value: fmt.Sprint(tableBytes(len(e.Fields)-fields, fields))}))
}
