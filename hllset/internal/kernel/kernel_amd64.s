//go:build !purego

#include "textflag.h"

// SUM_Y0 leaves the sum of the four 64-bit lanes of Y0 in AX.
#define SUM_Y0 \
	VEXTRACTI128 $1, Y0, X1    \
	VPADDQ       X1, X0, X0    \
	VPSHUFD      $0x4e, X0, X1 \
	VPADDQ       X1, X0, X0    \
	VMOVQ        X0, AX

// func andCountAVX512(a, b *uint64, blocks int) int
TEXT ·andCountAVX512(SB), NOSPLIT, $0-32
	MOVQ   a+0(FP), SI
	MOVQ   b+8(FP), DI
	MOVQ   blocks+16(FP), CX
	VPXORQ Z0, Z0, Z0
	VPXORQ Z1, Z1, Z1

loop:
	VMOVDQU64 (SI), Z2
	VMOVDQU64 64(SI), Z3
	VPANDQ    (DI), Z2, Z2
	VPANDQ    64(DI), Z3, Z3
	VPOPCNTQ  Z2, Z2
	VPOPCNTQ  Z3, Z3
	VPADDQ    Z2, Z0, Z0
	VPADDQ    Z3, Z1, Z1
	ADDQ      $128, SI
	ADDQ      $128, DI
	DECQ      CX
	JNZ       loop

	VPADDQ        Z1, Z0, Z0
	VEXTRACTI64X4 $1, Z0, Y1
	VPADDQ        Y1, Y0, Y0
	SUM_Y0
	VZEROUPPER
	MOVQ          AX, ret+24(FP)
	RET

// func orCountAVX512(a, b *uint64, blocks int) int
TEXT ·orCountAVX512(SB), NOSPLIT, $0-32
	MOVQ   a+0(FP), SI
	MOVQ   b+8(FP), DI
	MOVQ   blocks+16(FP), CX
	VPXORQ Z0, Z0, Z0
	VPXORQ Z1, Z1, Z1

loop:
	VMOVDQU64 (SI), Z2
	VMOVDQU64 64(SI), Z3
	VPORQ     (DI), Z2, Z2
	VPORQ     64(DI), Z3, Z3
	VMOVDQU64 Z2, (SI)
	VMOVDQU64 Z3, 64(SI)
	VPOPCNTQ  Z2, Z2
	VPOPCNTQ  Z3, Z3
	VPADDQ    Z2, Z0, Z0
	VPADDQ    Z3, Z1, Z1
	ADDQ      $128, SI
	ADDQ      $128, DI
	DECQ      CX
	JNZ       loop

	VPADDQ        Z1, Z0, Z0
	VEXTRACTI64X4 $1, Z0, Y1
	VPADDQ        Y1, Y0, Y0
	SUM_Y0
	VZEROUPPER
	MOVQ          AX, ret+24(FP)
	RET

// AVX2 has no population count, so each half byte is looked up in this table.
DATA nibbleCounts<>+0(SB)/8, $0x0302020102010100
DATA nibbleCounts<>+8(SB)/8, $0x0403030203020201
GLOBL nibbleCounts<>(SB), RODATA|NOPTR, $16

DATA lowNibbles<>+0(SB)/8, $0x0f0f0f0f0f0f0f0f
GLOBL lowNibbles<>(SB), RODATA|NOPTR, $8

// COUNT_32 adds to each byte of Y1 the bits shared at one byte of the 32 at off.
// Four of them put at most 32 in a byte, so it cannot overflow.
#define COUNT_32(off) \
	VMOVDQU off(SI), Y2     \
	VPAND   off(DI), Y2, Y2 \
	VPSRLW  $4, Y2, Y3      \
	VPAND   Y5, Y2, Y2      \
	VPAND   Y5, Y3, Y3      \
	VPSHUFB Y2, Y4, Y2      \
	VPSHUFB Y3, Y4, Y3      \
	VPADDB  Y3, Y2, Y2      \
	VPADDB  Y2, Y1, Y1

// func andCountAVX2(a, b *uint64, blocks int) int
TEXT ·andCountAVX2(SB), NOSPLIT, $0-32
	MOVQ           a+0(FP), SI
	MOVQ           b+8(FP), DI
	MOVQ           blocks+16(FP), CX
	VBROADCASTI128 nibbleCounts<>(SB), Y4
	VPBROADCASTQ   lowNibbles<>(SB), Y5
	VPXOR          Y6, Y6, Y6
	VPXOR          Y0, Y0, Y0

loop:
	VPXOR   Y1, Y1, Y1
	COUNT_32(0)
	COUNT_32(32)
	COUNT_32(64)
	COUNT_32(96)
	VPSADBW Y6, Y1, Y1
	VPADDQ  Y1, Y0, Y0
	ADDQ    $128, SI
	ADDQ    $128, DI
	DECQ    CX
	JNZ     loop

	SUM_Y0
	VZEROUPPER
	MOVQ AX, ret+24(FP)
	RET

#define OR_32(off) \
	VMOVDQU off(SI), Y0     \
	VPOR    off(DI), Y0, Y0 \
	VMOVDQU Y0, off(SI)

// func orAVX2(a, b *uint64, blocks int)
TEXT ·orAVX2(SB), NOSPLIT, $0-24
	MOVQ a+0(FP), SI
	MOVQ b+8(FP), DI
	MOVQ blocks+16(FP), CX

loop:
	OR_32(0)
	OR_32(32)
	OR_32(64)
	OR_32(96)
	ADDQ $128, SI
	ADDQ $128, DI
	DECQ CX
	JNZ  loop

	VZEROUPPER
	RET

// MARK_32 stores the marks of 32 bytes. Taken as signed, a byte beyond ASCII is
// below the space too.
#define MARK_32(off, out) \
	VMOVDQU   off(SI), Y0 \
	VPCMPGTB  Y0, Y4, Y1  \
	VPCMPEQB  Y0, Y5, Y2  \
	VPCMPEQB  Y0, Y6, Y3  \
	VPOR      Y2, Y1, Y1  \
	VPOR      Y3, Y1, Y1  \
	VPMOVMSKB Y1, AX      \
	MOVL      AX, out(DI)

// func marksAVX2(text *byte, masks *uint64, blocks int, a, b byte)
TEXT ·marksAVX2(SB), NOSPLIT, $0-26
	MOVQ         text+0(FP), SI
	MOVQ         masks+8(FP), DI
	MOVQ         blocks+16(FP), CX
	MOVL         $0x21, AX
	VMOVQ        AX, X4
	VPBROADCASTB X4, Y4
	MOVBLZX      a+24(FP), AX
	VMOVQ        AX, X5
	VPBROADCASTB X5, Y5
	MOVBLZX      b+25(FP), AX
	VMOVQ        AX, X6
	VPBROADCASTB X6, Y6

loop:
	MARK_32(0, 0)
	MARK_32(32, 4)
	MARK_32(64, 8)
	MARK_32(96, 12)
	ADDQ $128, SI
	ADDQ $16, DI
	DECQ CX
	JNZ  loop

	VZEROUPPER
	RET
