//go:build !purego

#include "textflag.h"
#include "go_asm.h"

// Both loops keep the columns in SI, the output in DI, the hashes kept in AX,
// a bit for each token still to come in BX, and the unwanted bits in Z15.
#define BEGIN \
	MOVQ  columns_n(SI), CX \
	MOVQ  $-1, BX           \
	BZHIQ CX, BX, BX        \
	XORL  AX, AX

// KEEP appends those hashes of Z0 that are wanted, and goes on to the next eight.
#define KEEP \
	KMOVB         BX, K1          \
	VPTESTNMQ     Z15, Z0, K1, K1 \
	VPCOMPRESSQ.Z Z0, K1, Z0      \
	VMOVDQU64     Z0, (DI)(AX*8)  \
	KMOVB         K1, CX          \
	POPCNTL       CX, CX          \
	ADDQ          CX, AX          \
	ADDQ          $64, SI         \
	SHRQ          $8, BX

#define CONSTANT(value, into) \
	MOVQ         $value, CX \
	VPBROADCASTQ CX, into

// func upTo8AVX512(c *columns, s *Seed, unwanted uint64, out *uint64) int
TEXT ·upTo8AVX512(SB), NOSPLIT, $0-40
	MOVQ         c+0(FP), SI
	MOVQ         s+8(FP), DX
	VPBROADCASTQ unwanted+16(FP), Z15
	MOVQ         out+24(FP), DI
	VPBROADCASTQ Seed_flipShort(DX), Z14
	CONSTANT(0x9fb21c651e98df25, Z13)
	BEGIN

loop:
	VPXORQ     columns_first(SI), Z14, Z0
	VPROLQ     $49, Z0, Z1
	VPROLQ     $24, Z0, Z2
	VPTERNLOGQ $0x96, Z2, Z1, Z0          // the XOR of all three
	VPMULLQ    Z13, Z0, Z0
	VPSRLQ     $35, Z0, Z1
	VPADDQ     columns_length(SI), Z1, Z1
	VPXORQ     Z1, Z0, Z0
	VPMULLQ    Z13, Z0, Z0
	VPSRLQ     $28, Z0, Z1
	VPXORQ     Z1, Z0, Z0
	KEEP
	JNZ        loop

	VZEROUPPER
	MOVQ AX, ret+32(FP)
	RET

DATA reverseBytes<>+0(SB)/8, $0x0001020304050607
DATA reverseBytes<>+8(SB)/8, $0x08090a0b0c0d0e0f
GLOBL reverseBytes<>(SB), RODATA|NOPTR, $16

// func upTo16AVX512(c *columns, s *Seed, unwanted uint64, out *uint64) int
TEXT ·upTo16AVX512(SB), NOSPLIT, $0-40
	MOVQ            c+0(FP), SI
	MOVQ            s+8(FP), DX
	VPBROADCASTQ    unwanted+16(FP), Z15
	MOVQ            out+24(FP), DI
	VPBROADCASTQ    Seed_flipLow(DX), Z14
	VPBROADCASTQ    Seed_flipHigh(DX), Z13
	VBROADCASTI32X4 reverseBytes<>(SB), Z12
	CONSTANT(0x165667919e3779f9, Z11)
	CONSTANT(0xffffffff, Z10)
	BEGIN

loop:
	VPXORQ columns_first(SI), Z14, Z0
	VPXORQ columns_last(SI), Z13, Z1

	// No instruction gives the 128-bit product, so it is made of four of 64 bits.
	VPSRLQ     $32, Z0, Z2
	VPSRLQ     $32, Z1, Z3
	VPMULUDQ   Z1, Z0, Z4         // low × low
	VPMULUDQ   Z3, Z0, Z5         // low × high
	VPMULUDQ   Z1, Z2, Z6         // high × low
	VPMULUDQ   Z3, Z2, Z7         // high × high
	VPSRLQ     $32, Z4, Z2
	VPADDQ     Z2, Z5, Z5
	VPANDQ     Z10, Z6, Z2
	VPADDQ     Z2, Z5, Z5         // the middle, which cannot overflow
	VPSRLQ     $32, Z6, Z6
	VPADDQ     Z6, Z7, Z7
	VPSRLQ     $32, Z5, Z2
	VPADDQ     Z2, Z7, Z7         // the upper half
	VPSLLQ     $32, Z5, Z5
	VPTERNLOGQ $0xf8, Z10, Z4, Z5 // the lower half: Z5 | Z4 & Z10
	VPXORQ     Z5, Z7, Z7

	VPSHUFB Z12, Z0, Z0
	VPADDQ  columns_length(SI), Z1, Z1
	VPADDQ  Z1, Z0, Z0
	VPADDQ  Z7, Z0, Z0
	VPSRLQ  $37, Z0, Z1
	VPXORQ  Z1, Z0, Z0
	VPMULLQ Z11, Z0, Z0
	VPSRLQ  $32, Z0, Z1
	VPXORQ  Z1, Z0, Z0
	KEEP
	JNZ     loop

	VZEROUPPER
	MOVQ AX, ret+32(FP)
	RET
