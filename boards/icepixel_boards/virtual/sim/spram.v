// Stands in for the iCE40's SPRAM cell. Where the real output is undefined, this one is junk.
module SB_SPRAM256KA (
    input CLOCK, WREN, CHIPSELECT, STANDBY, SLEEP, POWEROFF,
    input [13:0] ADDRESS,
    input [15:0] DATAIN,
    input [3:0] MASKWREN,
    output reg [15:0] DATAOUT
);
    reg [15:0] cells [0:16383];
    wire [15:0] mask = {{4{MASKWREN[3]}}, {4{MASKWREN[2]}}, {4{MASKWREN[1]}}, {4{MASKWREN[0]}}};

    initial for (integer i = 0; i < 16384; i = i + 1) cells[i] = 16'h5A5A;

    always @(posedge CLOCK)
        if (CHIPSELECT && POWEROFF && !STANDBY && !SLEEP) begin
            DATAOUT <= WREN ? 16'h5A5A : cells[ADDRESS];
            if (WREN) cells[ADDRESS] <= cells[ADDRESS] & ~mask | DATAIN & mask;
        end
endmodule
