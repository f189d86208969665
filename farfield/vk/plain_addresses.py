"""Rewrites SPIR-V for SwiftShader.

It has device addresses, but crashes on one that is in a struct, a variable or a branch. So a buffer
reference becomes a `uvec2` until the moment that it is followed.
"""

from array import array

Instruction = list[int]
"""An opcode and its operands."""

_HEADER_WORDS, _BOUND = 5, 3
_UNDEF, _CONSTANT_NULL, _FUNCTION, _ACCESS_CHAIN, _DECORATE = 1, 46, 54, 65, 71
_COPY, _BITCAST, _LOOP_MERGE = 83, 124, 246
_UNROLL = 1
_TYPES = range(19, 40)
_INT, _VECTOR, _ARRAY, _RUNTIME_ARRAY, _STRUCT, _POINTER, _SIGNATURE = 21, 23, 28, 29, 30, 32, 33
_FIRST_TYPE_OPERAND = {_ARRAY: 2, _RUNTIME_ARRAY: 2, _STRUCT: 2, _POINTER: 3, _SIGNATURE: 2}
_BLOCK, _RESTRICT_POINTER, _ALIASED_POINTER = 2, 5355, 5356
_PHYSICAL_STORAGE_BUFFER = 5349


def needs_plain_addresses(driver: str) -> bool:
    return "SwiftShader" in driver


def with_plain_addresses(code: bytes) -> bytes:
    module = _SpirvModule(code)
    blocks = {each[1] for each in module.all(_DECORATE) if each[2] == _BLOCK}
    references = {
        result
        for _, result, storage, pointee in module.all(_POINTER)
        if storage == _PHYSICAL_STORAGE_BUFFER and pointee in blocks
    }
    if not references:
        return code
    uint = module.declare_first(_INT, 32, 0)
    pair = module.declare_first(_VECTOR, uint, 2, after=uint)
    _retype_declarations(module, references, pair)
    _retype_values(module, references, pair)
    return module.code()


def without_unrolling(code: bytes) -> bytes:
    """SwiftShader's compiler can run out of memory on the branches of unrolled loops."""
    module = _SpirvModule(code)
    for each in module.all(_LOOP_MERGE):
        each[3] &= ~_UNROLL
    return module.code()


class _SpirvModule:
    def __init__(self, code: bytes) -> None:
        words = array("I", code).tolist()
        self._header, start = words[:_HEADER_WORDS], _HEADER_WORDS
        self.instructions: list[Instruction] = []
        while start < len(words):
            length, opcode = divmod(words[start], 1 << 16)
            self.instructions.append([opcode, *words[start + 1 : start + length]])
            start += max(length, 1)

    def all(self, opcode: int) -> list[Instruction]:
        return [each for each in self.instructions if each[0] == opcode]

    def new_id(self) -> int:
        self._header[_BOUND] += 1
        return self._header[_BOUND] - 1

    def declare_first(self, opcode: int, *operands: int, after: int | None = None) -> int:
        """The id of a type, which is moved or added before all others but `after`."""
        declaration = next((each for each in self.all(opcode) if each[2:] == [*operands]), None)
        if declaration:
            self.instructions.remove(declaration)
        declaration = declaration or [opcode, self.new_id(), *operands]
        others = (n for n, e in enumerate(self.instructions) if e[0] in _TYPES and e[1] != after)
        self.instructions.insert(next(others), declaration)
        return declaration[1]

    def code(self) -> bytes:
        words = array("I", self._header)
        for opcode, *operands in self.instructions:
            words.extend([len(operands) + 1 << 16 | opcode, *operands])
        return words.tobytes()


def _retype_declarations(module: _SpirvModule, references: set[int], pair: int) -> None:
    signatures: dict[tuple[int, ...], int] = {}
    same: dict[int, int] = {}
    kept = []
    for each in module.instructions:
        opcode = each[0]
        if first := _FIRST_TYPE_OPERAND.get(opcode):
            each[first:] = [pair if operand in references else operand for operand in each[first:]]
        if opcode == _SIGNATURE:  # Two may now be equal, which is not allowed.
            same[each[1]] = signatures.setdefault(tuple(each[2:]), each[1])
            if same[each[1]] != each[1]:
                continue
        elif opcode == _FUNCTION:
            each[4] = same[each[4]]
        elif opcode == _DECORATE and each[2] in (_RESTRICT_POINTER, _ALIASED_POINTER):
            continue
        kept.append(each)
    module.instructions = kept


def _retype_values(module: _SpirvModule, references: set[int], pair: int) -> None:
    former: dict[int, int] = {}
    pairs: set[int] = set()
    kept, in_functions = [], False
    for each in module.instructions:
        in_functions |= each[0] == _FUNCTION
        if len(each) > 2 and each[1] in references:
            if in_functions or each[0] in (_UNDEF, _CONSTANT_NULL):
                former[each[2]], each[1] = each[1], pair
        elif each[0] == _ACCESS_CHAIN and each[3] in former:
            kept.append([_BITCAST, former[each[3]], followed := module.new_id(), each[3]])
            each[3] = followed
        if len(each) > 2 and each[1] == pair:
            pairs.add(each[2])
            if each[0] == _BITCAST and each[3] in pairs:
                each[0] = _COPY
        kept.append(each)
    module.instructions = kept
